"""The largest input that is read. Anything larger is refused before it fills the memory."""

from jaxgeo.core.errors import InputError

MOST_BYTES = 200_000_000
MOST_ROWS = 2_000_000
MOST_COLUMNS = 5_000
MOST_CELLS = 40_000_000
MOST_MEMBERS = 1_000
MOST_RASTER_CELLS = 4_000_000_000


def check_bytes(source: str, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{source} is over the limit of {MOST_BYTES // 1_000_000:,} MB. Keep only the rows "
            "and columns that you need."
        )


def check_members(source: str, count: int) -> None:
    if count > MOST_MEMBERS:
        raise InputError(
            f"{source} is over the limit of {MOST_MEMBERS:,} files in an archive. Unpack the one "
            "that you need."
        )


def check_shape(source: str, rows: int, columns: int) -> None:
    _check(source, rows, MOST_ROWS, "rows")
    _check(source, columns, MOST_COLUMNS, "columns")
    check_cells(source, rows * columns)


def check_cells(source: str, cells: int) -> None:
    _check(source, cells, MOST_CELLS, "cells")


def _check(source: str, count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(
            f"{source} is over the limit of {most:,} {what}. Keep only the rows and columns "
            "that you need."
        )
