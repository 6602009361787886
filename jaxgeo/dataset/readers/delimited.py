"""Text tables: cells set apart by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress, islice
from typing import Any

from jaxgeo.core.errors import InputError, collecting_notices, notify
from jaxgeo.dataset.cells import is_number
from jaxgeo.dataset.columns import Table
from jaxgeo.dataset.readers import limits
from jaxgeo.dataset.readers.grid import (
    SAMPLE_ROWS,
    Row,
    find_table,
    fit_lengths,
    locate,
    to_columns,
)
from jaxgeo.dataset.readers.layouts import plain_layout
from jaxgeo.dataset.readers.long_text import LONG, long_columns, split_ends
from jaxgeo.dataset.wording import quoted

_DELIMITERS = "\t;|, "
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECLARATION = re.compile(r'"?sep=(.)"?[,;]*\n', re.IGNORECASE)
_SAMPLE_CHARACTERS = 200_000
_Columns = tuple[tuple[str, ...], tuple[Any, ...]]


def read_delimited(text: str, source: str, delimiter: str | None) -> Table:
    if declared := _DECLARATION.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    text, implied = plain_layout(text)
    with _long_cells():
        delimiter = implied or (_detect(text) if delimiter is None else _checked(delimiter))
        found = _read_long(text, source, delimiter) if len(text) > LONG else None
        if found is None:
            _check_size(text, source, delimiter)
            headers, body = _find(_all_rows(text, source, delimiter), source, delimiter)
            found = to_columns(fit_lengths(headers, body, source), body)
    # Semicolons are the delimiter of places that write 1.234 for a thousand and more.
    return Table(source, found[0], found[1], usual_decimal=None if delimiter == ";" else ".")


@contextmanager
def _long_cells() -> Iterator[None]:
    usual = csv.field_size_limit(limits.MOST_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(usual)


def _all_rows(text: str, source: str, delimiter: str) -> list[Row]:
    try:
        return list(_rows(text, delimiter, strict=True))
    except csv.Error as error:
        raise InputError(
            f"{source} has an unpaired quotation mark in the row {error}. Close or remove the "
            'mark; inside a quoted cell, write it twice ("").'
        ) from None


def _find(rows: list[Row], source: str, delimiter: str) -> tuple[Row, list[Row]]:
    if rows and (at := locate(rows).header) is not None:
        rows[at] = _uncommented(rows[at], delimiter)
        if delimiter == " ":
            _require_full_rows(rows[at:], source)
        if delimiter == "\t":
            rows[at:] = _without_padding(rows[at:], source)
    return find_table(rows, source)


def _read_long(text: str, source: str, delimiter: str) -> _Columns | None:
    """Find the table from the file's two ends, and leave the rows between to a compiled parser.

    None if they are not all plain rows of one length, for which the careful way has the words.
    """
    if (parts := split_ends(text, SAMPLE_ROWS + 20)) is None:
        return None
    if len(parts[0]) + len(parts[2]) > limits.MOST_CELLS:
        return None
    try:
        top, bottom = (list(_rows(part, delimiter, strict=True)) for part in parts[::2])
        with collecting_notices() as notices, warnings.catch_warnings(action="ignore"):
            headers, body = _find([*top, *bottom], source, delimiter)
            headers = fit_lengths(headers, body, source)
    except (csv.Error, InputError):
        return None
    seam = next((at + 1 for at, row in enumerate(body) if top and row is top[-1]), len(body))
    if seam == len(body) or len(set(map(len, body))) > 1 or len(headers) > len(body[0]):
        return None
    if any(text.find(f"\n{line}\n", len(parts[0]) - 1) > 0 for line in _naming(parts[0], headers)):
        return None
    columns = long_columns(body[:seam], parts[1], body[seam:], delimiter, source)
    if columns is None:
        return None
    for notice in notices:
        notify(notice)
    return tuple(filter(None, headers)), tuple(compress(columns, headers))


def _naming(top: str, headers: Row) -> list[str]:
    """The line of names, which joined files repeat."""
    return [line for line in top.split("\n") if all(name in line for name in headers)][:1]


def _checked(delimiter: str) -> str:
    character = _SPELLED.get(str(delimiter).lower(), delimiter)
    if not isinstance(character, str) or len(character) != 1 or character in '"\r\n':
        raise InputError(f"--delimiter takes one character, tab or space, not {quoted(delimiter)}.")
    return character


def _check_size(text: str, source: str, delimiter: str) -> None:
    """Count the cells before making them. The exact shape is checked afterwards."""
    limits.check_shape(source, (lines := text.count("\n")) - SAMPLE_ROWS, 1)
    if len(text) <= limits.MOST_CELLS:
        return
    if delimiter == " ":
        sample = text[:_SAMPLE_CHARACTERS]
        cells = len(sample.split()) * len(text) // len(sample)
    else:
        cells = text.count(delimiter)
        cells -= sum(match[0].count(delimiter) for match in re.finditer('"[^"]*"', text))
    limits.check_cells(source, cells)
    limits.check_shape(source, 1, cells // (lines + 1))


def _rows(text: str, delimiter: str, *, strict: bool) -> Iterator[Row]:
    """The rows that are not empty, with their cells trimmed."""
    if delimiter == " ":
        lines: Iterator[str] = (" ".join(line.split()) + "\n" for line in io.StringIO(text))
    else:
        lines = io.StringIO(re.sub(f'" +(?=[{re.escape(delimiter)}\n])', '"', text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 0
    try:
        for row in reader:
            line = reader.line_num
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield cells
    except csv.Error:
        if strict:
            raise csv.Error(f"that starts on line {line + 1} of the file") from None


def _detect(text: str) -> str:
    """The delimiter that gives named columns of numbers, in rows of one length."""
    sample = text[:_SAMPLE_CHARACTERS]
    if sample.count("\n") < SAMPLE_ROWS / 10:  # Long cells: take more, and leave out their words.
        sample = re.sub('"[^"]{1000,}"', "text", text[: 50 * len(sample)])[:_SAMPLE_CHARACTERS]

    def merit(delimiter: str) -> tuple[float, ...]:
        rows = list(islice(_rows(sample, delimiter, strict=False), SAMPLE_ROWS))
        if not rows:
            return ()
        header, start, numeric = locate(rows)
        names = [] if header is None else _uncommented(rows[header], delimiter)
        named = sum(column < len(names) and names[column] != "" for column in numeric)
        lengths = Counter(len(row) for row in rows[start:] or rows)
        length, count = lengths.most_common(1)[0]
        regular = round(count / lengths.total(), 1)
        return min(named, 2), min(len(numeric), 2), length > 1, regular

    return max((mark for mark in _DELIMITERS if mark in sample or mark in ", "), key=merit)


def _uncommented(header: Row, delimiter: str) -> Row:
    """NumPy and gnuplot write the names as a comment: `# x y z`."""
    if delimiter == " " and header[0] == "#" and len(header) > 1:
        return header[1:]
    return [header[0].lstrip("# ") or header[0], *header[1:]]


def _without_padding(rows: list[Row], source: str) -> list[Row]:
    """Tabs are also typed in runs, to line columns up. The gaps they leave are not cells."""
    header = rows[0]
    named = [at for at, name in enumerate(header) if name]
    gaps = [at for at in range(named[0], named[-1]) if not header[at]]
    if header[0] and (gaps or any(any(row[len(header) :]) for row in rows)):
        packed = [[cell for cell in row if cell] for row in rows]
        if all(len(row) == len(named) for row in packed):
            return packed
    if any(row[at] for row in rows for at in gaps if at < len(row)):
        raise InputError(
            f"{source} has values under a gap between its column names, so its tabs may be "
            "padding. Put one tab between cells and name every column, or pass --delimiter space."
        )
    return rows


def _require_full_rows(rows: list[Row], source: str) -> None:
    """Between spaces an empty cell leaves no trace, so later cells would shift to the left."""
    header, *body = rows
    data = [row for row in body if len(row) > 1 and not row[0].startswith("#")]
    for at, row in enumerate(data):
        if len(row) < len(header) and any(map(is_number, row)):
            raise InputError(
                f"Row {at} of {source} has {len(row)} cells under {len(header)} column names: "
                f"{quoted(' '.join(row))}. In a table set out with spaces, write NA for a missing "
                "value, and put quotes around a name that has a space in it."
            )
