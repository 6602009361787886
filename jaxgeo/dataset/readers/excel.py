"""Excel workbooks, new (.xlsx) and old (.xls)."""

import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.columns import Table
from jaxgeo.dataset.readers import limits
from jaxgeo.dataset.readers.archives import open_zip
from jaxgeo.dataset.readers.grid import SAMPLE_ROWS, Row, find_table, locate, to_columns
from jaxgeo.dataset.readers.values import cell_text
from jaxgeo.dataset.wording import quoted, some

Sheets = dict[str, Iterator[Sequence[Any]]]


def read_excel(raw: bytes, source: str, sheet: str | None) -> Table:
    """The sheet of that name, or else the first that has two columns of numbers."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        sheets = _new_sheets(raw, source) if raw.startswith(b"PK") else _old_sheets(raw)
        streams = {name: _rows(values, source) for name, values in sheets.items()}
        tops = {name: list(islice(rows, SAMPLE_ROWS)) for name, rows in streams.items()}
        name = _choose(tops, source, sheet)
        rows = [*tops[name], *streams[name]]
    return Table(source, *to_columns(*find_table(rows, source)))


def _choose(tops: dict[str, list[Row]], source: str, sheet: str | None) -> str:
    if sheet is not None:
        for name in tops:
            if name.strip().casefold() == str(sheet).strip().casefold():
                return name
        raise InputError(f"{source} has no sheet {quoted(sheet)}. Choose from: {some(tops, 20)}.")
    tables = [name for name, rows in tops.items() if rows and len(locate(rows).numeric) > 1]
    if len(tables) > 1:
        notify(f"Read sheet {quoted(tables[0])} of {source}. --sheet picks {some(tables[1:])}.")
    return tables[0] if tables else max(tops, key=lambda name: len(tops[name]))


def _rows(values: Iterable[Sequence[Any]], source: str) -> Iterator[Row]:
    count = scanned = 0
    for row in values:
        # A stray format far to the right makes each row as long as the sheet is wide.
        scanned += len(row) + 1
        limits.check_cells(source, scanned // 4)
        if row.count(None) == len(row):
            continue
        cells = ["" if value is None else cell_text(value) for value in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            count += 1
            limits.check_shape(source, count - SAMPLE_ROWS, len(cells))
            yield cells


def _new_sheets(raw: bytes, source: str) -> Sheets:
    from openpyxl import load_workbook

    open_zip(raw, source)
    book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
    for page in book.worksheets:
        page.reset_dimensions()  # Some programs declare fewer rows than they write.
    pages = sorted(book.worksheets, key=lambda page: page.sheet_state != "visible")
    return {page.title: page.iter_rows(values_only=True) for page in pages}


def _old_sheets(raw: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return cell.value

    pages = sorted(book.sheets(), key=lambda page: page.visibility)
    return {page.name: (list(map(value, row)) for row in page.get_rows()) for page in pages}
