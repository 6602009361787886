"""The one way in for data: a file or an in-memory table becomes a `Table`."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike, fsdecode
from typing import Any

import numpy as np

from jaxgeo.core.errors import InputError, collecting_notices, keep_notices
from jaxgeo.dataset.cells import has_value, to_number
from jaxgeo.dataset.columns import Table as Table
from jaxgeo.dataset.crs import parse_crs
from jaxgeo.dataset.readers.files import Reading, read_file
from jaxgeo.dataset.readers.long_text import LongText
from jaxgeo.dataset.readers.points import with_points
from jaxgeo.dataset.readers.raster import Raster, bands_of, open_raster
from jaxgeo.dataset.wording import quoted


def read_table(
    source: Any,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    missing: str | float | Iterable[str | float] = (),
    sheet: str | None = None,
    layer: str | None = None,
    crs: Any = None,
    raster: Any = None,
) -> Table:
    """Read data for any analysis. Call this yourself only to set one of its options.

    Args:
        source: the path of a text table, a workbook, a Parquet file, a vector file or a raster,
            zipped or not; a pandas, GeoPandas, Polars, Arrow or xarray table; a dict of columns;
            or an array.
        decimal: the decimal mark, "." or ",". The other then sets off thousands.
        encoding: of a text file that has no byte-order mark, such as "cp1250".
        delimiter: one character, "tab" or "space".
        missing: further values that mean missing, such as -9999 or "n.d.".
        sheet: the name of the sheet to read from a workbook.
        layer: the name of the layer to read from a GeoPackage, or of the file in an archive.
        crs: the coordinate system, where the source states none: "EPSG:32632", or anything else
            that pyproj understands.
        raster: covariates to sample at the sites: a dict from their names to rasters' paths, or
            one or more paths, which name their covariates themselves.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal takes . or , and not {quoted(decimal)}.")
    table = source
    if not isinstance(source, Table):
        with collecting_notices() as notices:
            table = with_points(read_source(source, Reading(encoding, delimiter, sheet, layer)))
        table = replace(table, notices=tuple(notices))
    keep_notices(table.notices)
    if not table.columns or not len(table):
        raise InputError(f"There are no data in {table.source}. It needs named columns and rows.")
    if decimal is not None:
        table = replace(table, decimal=decimal)
    if codes := _codes(missing):
        table = replace(table, columns=tuple(_blank(column, codes) for column in table.columns))
    if crs is not None:
        table = replace(table, crs=parse_crs(crs))
    if raster is not None:
        bands = {band.name: band for band in (*table.bands, *bands_of(raster, _values(codes)))}
        table = replace(table, bands=tuple(bands.values()))
    return table


def read_source(source: Any, options: Reading, width: int | None = None) -> Table:
    """A table whose geometry, if it has any, may be of any kind."""
    if isinstance(source, Raster):
        return source.table()
    if not isinstance(source, str | PathLike):
        from jaxgeo.dataset.readers.memory import read_memory

        return read_memory(source, width)
    return read_file(fsdecode(source), options)


def open_places(source: Any, *, decimal: str | None = None, missing: Any = ()) -> Table | Raster:
    """A table, or a raster that is not yet read."""
    raster = open_raster(source, _values(_codes(missing)))
    return raster or read_table(source, decimal=decimal, missing=missing)


def read_places(source: Any, data: Table, most: int | None = None) -> Table:
    """Places to go with `data`. Of a raster, about `most` cells."""
    if raster := open_raster(source):
        return raster.table(most)
    if isinstance(source, np.ndarray | list | tuple):
        source = with_points(read_source(source, Reading(), len(data.headers)))
    return read_table(source)


def _codes(missing: Any) -> list[str]:
    if isinstance(missing, str) or not isinstance(missing, Iterable):
        missing = [] if missing is None else [missing]
    return [str(code).strip() for code in missing]


def _values(codes: list[str]) -> tuple[float, ...]:
    return tuple(v for code in codes if (v := to_number(code.replace(",", "."), ".")) is not None)


def _blank(column: Any, codes: list[str]) -> Any:
    """Empty the cells that spell a code or have its value, as -9999.0 has that of -9999."""
    numbers = _values(codes)
    if column.dtype.kind == "f":
        return np.where(has_value(column, numbers), np.nan, column)
    spelled = {code.casefold() for code in codes}

    def blank(cells: np.ndarray) -> np.ndarray:
        values = np.array([to_number(cell.replace(",", "."), ".") for cell in cells], dtype=float)
        spelt = np.array([cell.casefold() in spelled for cell in cells], dtype=bool)
        return np.where(has_value(values, numbers) | spelt, "", cells)

    return column.without(blank, numbers) if isinstance(column, LongText) else blank(column)
