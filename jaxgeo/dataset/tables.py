"""The one way in for data: a file or an in-memory table becomes a `Table`.

A file's format is told from its content. Each reader is imported only when it is needed.
"""

import gzip
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike, fsdecode
from pathlib import Path
from typing import Any

import numpy as np

from jaxgeo.core.errors import InputError, collecting_notices, keep_notices
from jaxgeo.dataset.cells import to_number
from jaxgeo.dataset.columns import Table as Table
from jaxgeo.dataset.readers import limits
from jaxgeo.dataset.readers.delimited import read_delimited
from jaxgeo.dataset.readers.text import decode
from jaxgeo.dataset.wording import quoted

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{])')
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE)


def read_table(
    source: Any,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    missing: str | float | Iterable[str | float] = (),
    sheet: str | None = None,
) -> Table:
    """Read data for any analysis. Call this yourself only to set one of its options.

    Args:
        source: the path of a text table, an Excel workbook, or a Parquet or GeoJSON file; a
            pandas, GeoPandas, Polars or Arrow table; a dict of columns; or an array.
        decimal: the decimal mark, "." or ",". The other then sets off thousands.
        encoding: of a text file that has no byte-order mark, such as "cp1250".
        delimiter: one character, "tab" or "space".
        missing: further values that mean missing, such as -9999 or "n.d.".
        sheet: the name of the sheet to read from a workbook.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal takes . or , and not {quoted(decimal)}.")
    table = source if isinstance(source, Table) else _read(source, encoding, delimiter, sheet)
    keep_notices(table.notices)
    if not table.columns or not len(table):
        raise InputError(f"There are no data in {table.source}. It needs named columns and rows.")
    if decimal is not None:
        table = replace(table, decimal=decimal)
    if isinstance(missing, str) or not isinstance(missing, Iterable):
        missing = [] if missing is None else [missing]
    if codes := [str(code).strip() for code in missing]:
        table = replace(table, columns=tuple(_blank(column, codes) for column in table.columns))
    return table


def _read(source: Any, encoding: str | None, delimiter: str | None, sheet: str | None) -> Table:
    with collecting_notices() as notices:
        if isinstance(source, str | PathLike):
            table = _read_file(fsdecode(source), encoding, delimiter, sheet)
        else:
            from jaxgeo.dataset.readers.memory import read_memory

            table = read_memory(source)
    return replace(table, notices=tuple(notices))


def _read_file(path: str, encoding: str | None, delimiter: str | None, sheet: str | None) -> Table:
    raw = _contents(path)
    if raw.startswith(_WORKBOOKS):
        from jaxgeo.dataset.readers.excel import read_excel

        with _reading(path, "an Excel workbook"):
            return read_excel(raw, path, sheet)
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheets. Leave out --sheet.")
    if raw.startswith(b"PAR1") and (raw.endswith(b"PAR1") or b"\x00" in raw[:200]):
        from jaxgeo.dataset.readers.arrow import read_parquet

        with _reading(path, "Parquet"):
            return read_parquet(raw, path)
    text, guessed = decode(raw, path, encoding)
    if _MARKUP.match(text):
        raise InputError(f"{path} is a web page or XML, not a table. Save the data as CSV.")
    if _JSON.match(text) or path.lower().endswith((".json", ".geojson")):
        from jaxgeo.dataset.readers.geojson import read_geojson

        with _reading(path, "GeoJSON"):
            return read_geojson(text, path)
    return replace(read_delimited(text, path, delimiter), encoding_guessed=guessed)


def _contents(path: str) -> bytes:
    if re.match(r"\w{2,10}://", path):
        raise InputError(f"{quoted(path)} is an address. Download the file, and name the copy.")
    try:
        file = Path(path).expanduser()
        limits.check_bytes(path, file.stat().st_size)
        with file.open("rb") as stream:
            raw = stream.read(limits.MOST_BYTES + 1)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check its name and folder.") from None
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot open {path[:200]}: {cause}. Name a readable file.") from None
    if raw.startswith(b"\x1f\x8b"):
        with _reading(path, "gzip"), gzip.open(io.BytesIO(raw)) as unpacked:
            raw = unpacked.read(limits.MOST_BYTES + 1)
    limits.check_bytes(path, len(raw))
    return raw


@contextmanager
def _reading(path: str, form: str) -> Iterator[None]:
    """Other people's parsers fail on a damaged file in too many ways to list."""
    try:
        yield
    except (InputError, Warning, ImportError):
        raise
    except Exception as error:
        raise InputError(
            f"Cannot read {path} as {form} ({str(error)[:200]}). It may be damaged or protected by "
            "a password; save it again, or as CSV."
        ) from error


def _blank(column: np.ndarray, codes: list[str]) -> np.ndarray:
    """Empty the cells that spell a code or have its value, as -9999.0 has that of -9999."""
    numbers = [value for code in codes if (value := to_number(code, ".")) is not None]

    def is_code(values: np.ndarray) -> Any:
        return np.isclose(np.reshape(values, (-1, 1)), numbers, rtol=5e-10, atol=0).any(axis=1)

    if column.dtype.kind == "f":
        return np.where(is_code(column), np.nan, column)
    spelled = {code.casefold() for code in codes}
    values = np.array([to_number(cell.replace(",", "."), ".") for cell in column], dtype=float)
    return np.where(is_code(values) | [cell.casefold() in spelled for cell in column], "", column)
