"""The largest input that is read. Anything larger is refused before it fills the memory."""

from jaxgeo.core.errors import InputError

MOST_BYTES = 200_000_000
MOST_ROWS = 2_000_000
MOST_COLUMNS = 5_000
MOST_CELLS = 40_000_000


def check_bytes(source: str, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{source} is over the limit of {MOST_BYTES // 1_000_000:,} MB. Keep only the rows "
            "and columns that you need."
        )


def check_shape(source: str, rows: int, columns: int) -> None:
    for count, most, what in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(
                f"{source} is over the limit of {most:,} {what}. Keep only the rows and columns "
                "that you need."
            )
