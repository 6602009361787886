"""Find the table among the rows of a text file or a sheet: past titles, down to any footnotes."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.cells import (
    is_missing,
    is_number,
    may_name_summary,
    names_summary,
    resembles_number,
)
from jaxgeo.dataset.readers.limits import check_shape
from jaxgeo.dataset.wording import quoted, rows_named

Row = list[str]
SAMPLE_ROWS = 400
_UNIT = re.compile(
    r"[(\[].*[)\]]|[°%‰].*|\w+/\w+|[kcmµμ]?[mgl]|ft|pp[mbt]|deg(rees?)?.*|met(re|er)s?|units?|-+",
    re.IGNORECASE,
)


class Layout(NamedTuple):
    """Where a table lies.

    Attributes:
        header: the position of the row of names, if there is one.
        start: the position of the first row after the titles and names.
        numeric: the columns that mostly hold numbers.
    """

    header: int | None
    start: int
    numeric: list[int]


def _is_word(cell: str) -> bool:
    return not (is_missing(cell) or resembles_number(cell))


def _picked(row: Row, columns: Sequence[int]) -> Row:
    return [row[column] for column in columns if column < len(row)]


def _filled(row: Row) -> int:
    return len(row) - row.count("")


def _is_units(row: Row) -> bool:
    units = sum(_UNIT.fullmatch(cell) is not None for cell in row)
    return units > _filled(row) / 2 and not any(map(is_number, row))


def locate(rows: Sequence[Row]) -> Layout:
    """The header is the row, above the first row of numbers, that names most of their columns."""
    rows = rows[:SAMPLE_ROWS]
    counts = [sum(map(is_number, row)) for row in rows]
    body = [row for row, count in zip(rows, counts, strict=True) if count >= min(2, max(counts))]
    tally = Counter(i for row in body for i, cell in enumerate(row) if is_number(cell))
    numeric = sorted(column for column, count in tally.items() if count > len(body) / 2)
    if not numeric:
        widest = max(range(len(rows)), key=lambda at: _filled(rows[at]))
        return Layout(widest, widest + 1, [])
    words: list[int] = []
    enough = min(2, len(numeric))
    for row in rows:
        cells = _picked(row, numeric)
        named = sum(map(_is_word, cells))
        if not named and min(sum(map(is_number, cells)), max(words, default=0)) >= enough:
            break
        words.append(named)
    under_names = [at > 0 and _filled(rows[at - 1]) > 1 for at in range(len(words))]
    merit = [
        (0 if under and _is_units(row) else count, len(numeric) > 1 or all(map(_is_word, row)), at)
        for at, (row, count, under) in enumerate(zip(rows, words, under_names, strict=False))
    ]
    count, _, header = max(merit, default=(0, False, 0))
    if count >= enough and _filled(rows[header]) >= min(2, max(map(_filled, rows))):
        return Layout(header, header + 1, numeric)
    titles = next((at for at, row in enumerate(rows) if _filled(row) > 1), 0)
    return Layout(None, titles, numeric)


def find_table(rows: list[Row], source: str) -> tuple[Row, list[Row]]:
    """The headers and the rows of data, from rows of which none is empty."""
    if not rows:
        raise InputError(f"{source} is empty. It needs a row of column names and rows of data.")
    layout = locate(rows)
    if above := layout.start - (layout.header is not None):
        _skipped(rows[:above], "above the table", source)
    body = rows[layout.start :]
    if layout.header is not None and layout.numeric and (names := rows[layout.header]) in body:
        notify(f"Skipped the column names where {source} repeats them, as joined files do.")
        body = [row for row in body if row != names]
    body = _data_rows(body, source)
    if not body:
        raise InputError(f"{source} has no rows of data below its column names.")
    if layout.header is None:
        headers = [f"V{column + 1}" for column in range(len(body[0]))]
        notify(f"{source} has no column names, so its columns are called V1 to {headers[-1]}.")
    else:
        headers = [" ".join(cell.split()) for cell in rows[layout.header]]
    check_shape(source, len(body), max(len(headers), max(map(len, body))))
    return headers, body


def to_columns(headers: Row, body: list[Row]) -> tuple[tuple[str, ...], tuple[np.ndarray, ...]]:
    """The columns that have names. Short rows lack their last cells."""
    named = [(at, header) for at, header in enumerate(headers) if header]
    columns = ([row[at] if at < len(row) else "" for row in body] for at, _ in named)
    return tuple(name for _, name in named), tuple(np.array(c, dtype=object) for c in columns)


def _skipped(rows: Sequence[Row], where: str, source: str) -> None:
    more = f" and {len(rows) - 1:,} more lines" if len(rows) > 1 else ""
    notify(f"Skipped {quoted(' '.join(filter(None, rows[0])))}{more} {where} in {source}.")


def _data_rows(rows: list[Row], source: str) -> list[Row]:
    """Leave out a row of units, comments, and the notes and totals under the data."""
    if rows and _is_units(rows[0]):
        _skipped(rows[:1], "as units", source)
        rows = rows[1:]
    if not any(_filled(row) > 1 for row in rows):
        return rows
    end = len(rows)
    while end and (_is_note(rows[end - 1]) or may_name_summary(_first(rows[end - 1]))):
        end -= 1
    # Only a plain word such as Mean opens the summaries, and only if it is no class of the data.
    classes = {row[0] for row in rows[max(0, end - SAMPLE_ROWS) : end]}
    while end < len(rows) and not _is_note(rows[end]):
        label = _first(rows[end])
        repeated = label in classes or any(row[0] == label for row in rows[end + 1 : end + 3])
        if names_summary(label) and not repeated:
            break
        classes.add(label)
        end += 1
    if 0 < end < len(rows):
        _skipped(rows[end:], "below the table", source)
        rows = rows[:end]
    if comments := [row for row in rows if _is_comment(row)]:
        _skipped(comments, "as comment", source)
        rows = [row for row in rows if not _is_comment(row)]
    return rows


def _is_comment(row: Row) -> bool:
    return row[0].startswith("#") and not is_missing(row[0]) and sum(map(is_number, row)) < 2


def _first(row: Row) -> str:
    return next(filter(None, row))


def _is_note(row: Row) -> bool:
    first = _first(row)
    prose = " " in first or ":" in first or first.startswith("#")
    return _is_word(first) and (_filled(row) == 1 or (prose and sum(map(is_number, row)) < 2))


def fit_lengths(headers: Row, body: list[Row], source: str) -> Row:
    """Refuse rows that are too long for the headers, and warn of those that are too short."""
    if _has_row_names(headers, body):
        notify(f"The first column of {source} has no name, and was taken for row names.")
        return ["", *headers]
    width = len(headers)
    named = max(column for column, header in enumerate(headers) if header) + 1
    usual = Counter(map(len, body)).most_common(1)[0][0]
    # A row can spill into a last column that is often empty, and then shows only by its length.
    roomy = usual >= width and any(not any(row[width - 1 :]) for row in body)
    for at, row in enumerate(body):
        if any(row[width:]) or (roomy and len(row) > usual):
            raise InputError(
                f"Row {at} of {source} has {len(row)} cells under {width} column names: "
                f"{quoted(' | '.join(row))}. Put quotes around any cell that contains the "
                "delimiter, such as a number with a decimal comma, or pass --delimiter."
            )
    if short := [at for at, row in enumerate(body) if len(row) < named]:
        notify(
            f"{source} has fewer cells than column names in {rows_named(short)}. The last columns "
            "were taken to be missing there; check that no cell was left out before them."
        )
    return headers


def _has_row_names(headers: Row, body: list[Row]) -> bool:
    """R's `write.table` puts row names first, with no header above them."""
    names = {row[0] for row in body}
    if len(names) < len(body) or any(len(row) != len(headers) + 1 for row in body):
        return False
    counted = all(name.isdecimal() and len(name) < 9 for name in names)
    likely = min(map(int, names)) <= len(body) if counted else all(map(_is_word, names))
    return likely and any(row[-1] for row in body)
