"""Tell a file's format from its content. Each reader is imported only when it is needed."""

import re
from dataclasses import replace
from typing import NamedTuple

from jaxgeo.core.errors import InputError
from jaxgeo.dataset.columns import Table
from jaxgeo.dataset.readers.archives import File, open_file, reading
from jaxgeo.dataset.readers.delimited import read_delimited
from jaxgeo.dataset.readers.raster import open_raster, raster_in
from jaxgeo.dataset.readers.text import decode
from jaxgeo.dataset.readers.vector import read_vector, vector_format

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{])')
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table|kml|(ogr)?vrt|gdal_)", re.IGNORECASE)


class Reading(NamedTuple):
    """The options of `read_table`; and whether a layer of polygons is wanted, not of points."""

    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    layer: str | None = None
    polygons: bool = False


def read_file(path: str, options: Reading) -> Table:
    try:
        if raster := open_raster(path, packed=False):
            return raster.table()
        file = open_file(path, options.layer)
        if raster := raster_in(file):
            return raster.table()
        return _read(file, options._replace(layer=None) if file.chosen else options)
    except MemoryError:
        raise InputError(
            f"{path} does not fit in the memory that is free. Keep only the rows and columns that "
            "you need, or save it as Parquet."
        ) from None


def _read(file: File, options: Reading) -> Table:
    raw, path = file.raw, file.source
    if raw.startswith(_WORKBOOKS):
        from jaxgeo.dataset.readers.excel import read_excel

        with reading(path, "an Excel workbook"):
            return read_excel(raw, path, options.sheet or options.layer)
    if form := vector_format(file):
        with reading(path, form):
            layer, kind = options.layer or options.sheet, "POLYGON" if options.polygons else "POINT"
            return read_vector(file, form, layer, kind, options.encoding)
    for flag, name in (("sheet", options.sheet), ("layer", options.layer)):
        if name is not None:
            raise InputError(f"{path} has no {flag}s to choose from. Leave out --{flag}.")
    if raw.startswith(b"PAR1") and (raw.endswith(b"PAR1") or b"\x00" in raw[:200]):
        from jaxgeo.dataset.readers.arrow import read_parquet

        with reading(path, "Parquet"):
            return read_parquet(raw, path)
    text, guessed = decode(raw, path, options.encoding)
    if _MARKUP.match(text):
        raise InputError(
            f"{path} is a web page or XML, not a table. Save the data as CSV, GeoPackage or "
            "GeoTIFF. Virtual formats such as VRT are not opened, as they can name any file."
        )
    if _JSON.match(text) or file.suffix in (".json", ".geojson"):
        from jaxgeo.dataset.readers.geojson import read_geojson

        with reading(path, "GeoJSON"):
            return read_geojson(text, path)
    return replace(read_delimited(text, path, options.delimiter), encoding_guessed=guessed)
