"""Shapefiles, GeoPackages and FlatGeobuf, through pyogrio.

GDAL sees only a copy of the file and its companions, in a folder of their own and under a name
that fixes the format, so nothing in them can lead it to another file or to the network.
"""

import re
import warnings
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.columns import Shapes, Table
from jaxgeo.dataset.crs import parse_crs, refuse_named_files
from jaxgeo.dataset.extras import gis_module
from jaxgeo.dataset.readers import limits
from jaxgeo.dataset.readers.archives import File
from jaxgeo.dataset.readers.values import to_column
from jaxgeo.dataset.wording import quoted, some

_SHAPEFILE, _GEOPACKAGE, _FLATGEOBUF = "a shapefile", "a GeoPackage", "FlatGeobuf"
_MARKS = {
    _SHAPEFILE: b"\x00\x00\x27\x0a",
    _GEOPACKAGE: b"SQLite format 3\x00",
    _FLATGEOBUF: b"fgb\x03fgb",
}


def vector_format(file: File) -> str | None:
    if file.suffix == ".dbf" and b"\x00" in file.raw[:32]:
        return _SHAPEFILE
    return next((form for form, mark in _MARKS.items() if file.raw.startswith(mark)), None)


def read_vector(file: File, form: str, layer: str | None, kind: str, encoding: str | None) -> Table:
    """The layer of that name, or else the first whose geometry is of that `kind`."""
    pyogrio = gis_module("pyogrio", f"Reading {file.source}")
    import shapely

    source, parts = file.source, _parts(file, form)
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # GDAL's remarks name the copy.
        for ending, raw in parts.items():
            Path(folder, f"data{ending}").write_bytes(raw)
        path = Path(folder, f"data{next(iter(parts))}")
        layer = _layer(path, source, layer, kind) if form == _GEOPACKAGE else None
        info = pyogrio.read_info(path, layer=layer)
        limits.check_shape(source, info["features"], len(info["fields"]))
        meta, _, wkb, fields = pyogrio.raw.read(
            path,
            layer=layer,
            encoding=encoding if form == _SHAPEFILE else None,
            max_features=None if info["features"] >= 0 else limits.MOST_ROWS + 1,
            datetime_as_string=True,
        )
    limits.check_shape(source, len(fields[0] if wkb is None else wkb), len(fields))
    shapes = None if wkb is None else Shapes(shapely.from_wkb(wkb), parse_crs(meta["crs"], source))
    headers = tuple(str(name).strip() for name in meta["fields"])
    return Table(source, headers, tuple(map(_column, fields)), shapes=shapes)


def _column(values: np.ndarray) -> np.ndarray:
    return values.astype(float) if values.dtype.kind == "f" else to_column(values.tolist())


def _parts(file: File, form: str) -> dict[str, bytes]:
    """By their endings, the one to open first."""
    # Other drivers claim a file by the text at its start, up to the first zero.
    if re.search(rb"[<{]", file.raw[:1024].partition(b"\x00")[0][12:]):
        raise ValueError("its header is not of that format")
    if form != _SHAPEFILE:
        return {".gpkg" if form == _GEOPACKAGE else ".fgb": file.raw}
    own = file.suffix if file.suffix in (".dbf", ".shx") else ".shp"
    endings = (".shp", ".shx", ".dbf", ".prj", ".cpg")
    found = {ending: file.raw if ending == own else file.companion(ending) for ending in endings}
    if found[".shp"] is None and own == ".dbf":
        return {ending: raw for ending in (".dbf", ".cpg") if (raw := found[ending])}
    if lacking := [ending for ending in (".shp", ".shx") if found[ending] is None]:
        raise InputError(f"{file.source} needs its {lacking[0]} file beside it, of the same name.")
    if not (found[".shp"] or b"").startswith(_MARKS[_SHAPEFILE]):
        raise ValueError("its header is not of that format")
    if found[".dbf"] is None:
        notify(f"{file.source} has no .dbf file beside it, so it has only its geometry.")
    refuse_named_files((found[".prj"] or b"").decode("latin-1"), file.source)
    return {ending: raw for ending, raw in found.items() if raw is not None}


def _layer(path: Path, source: str, wanted: str | None, geometry: str) -> str:
    """Views and virtual tables run the file's own SQL, which GDAL lets open other sources."""
    import sqlite3

    with closing(sqlite3.connect(path)) as database:
        schema: list[Any] = database.execute(
            "SELECT name, type, rootpage, sql FROM sqlite_master WHERE type IN ('table', 'view')"
        ).fetchall()
        stored = {name.lower() for name, _, page, _ in schema if page}
        harmless = re.compile(r"""CREATE VIRTUAL TABLE ("[^"]*"|\w+) USING (rtree|fts\d)\b""", re.I)
        for name, kind, page, sql in schema:
            opened = kind == "table" or name.lower().startswith(("gpkg", "rtree"))
            if opened and not page and not harmless.match(sql):
                raise InputError(
                    f"{source} has the virtual table {quoted(name)}, which could open other "
                    "files. Export the layer that you need to a new GeoPackage."
                )
        if "gpkg_contents" not in stored:
            raise InputError(f"{source} is a database, but no GeoPackage. Export the table.")
        query = "SELECT table_name, data_type FROM gpkg_contents"
        listed = {n: kind for n, kind in database.execute(query) if n.lower() in stored}
        shapes = {}
        if "gpkg_geometry_columns" in stored:
            query = "SELECT table_name, geometry_type_name FROM gpkg_geometry_columns"
            shapes = dict(database.execute(query).fetchall())
    names = [name for name, kind in listed.items() if kind in ("features", "attributes")]
    if not names:
        raise InputError(f"{source} has no stored table of features. Export views and rasters.")
    if wanted is not None:
        for name in names:
            if name.casefold() == str(wanted).strip().casefold():
                return str(name)
        raise InputError(f"{source} has no layer {quoted(wanted)}. Choose from: {some(names, 20)}.")
    names.sort(key=lambda name: (geometry not in shapes.get(name, ""), name not in shapes))
    if others := [name for name in names[1:] if name != "layer_styles"]:
        notify(f"Read layer {quoted(names[0])} of {source}. --layer picks {some(others)}.")
    return str(names[0])
