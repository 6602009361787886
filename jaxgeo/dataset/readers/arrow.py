"""Parquet and GeoParquet files, and Arrow tables in memory, such as those of Polars."""

import io
import json
import struct
from typing import Any

from arro3.core import DataType, RecordBatchReader

from jaxgeo.dataset.columns import Table
from jaxgeo.dataset.readers.limits import check_shape
from jaxgeo.dataset.readers.points import LONGITUDE_LATITUDE, not_a_point, with_points
from jaxgeo.dataset.readers.values import to_column

_SHAPES = {2: "LineString", 3: "Polygon", 4: "MultiPoint", 5: "MultiLineString", 6: "MultiPolygon"}


def read_parquet(raw: bytes, source: str) -> Table:
    from arro3.io import read_parquet as open_parquet

    if len(raw) < 12 or not raw.endswith(b"PAR1"):
        raise ValueError("its end is missing")
    try:
        return read_arrow(open_parquet(io.BytesIO(raw)), source)
    except BaseException as error:
        # Damage makes the Rust reader panic, with a class that is no Exception and has no module.
        if type(error).__name__ == "PanicException":
            raise ValueError(str(error)) from None
        raise


def read_arrow(data: Any, source: str) -> Table:
    reader = RecordBatchReader.from_arrow(data)
    schema = reader.schema
    batches, rows = [], 0
    for batch in reader:
        rows += batch.num_rows
        check_shape(source, rows, batch.num_columns)
        batches.append(batch)
    geo = json.loads(schema.metadata.get(b"geo", b"{}"))
    headers, columns, categorical, shapes = [], [], [], None
    for index, (name, kind) in enumerate(zip(schema.names, schema.types, strict=True)):
        values = [value for batch in batches for value in _values(batch.column(index))]
        if name == geo.get("primary_column"):
            shapes = values
        elif not name.startswith("__index_level_"):
            headers.append(name.strip())
            columns.append(to_column(values))
            if DataType.is_dictionary(kind):
                categorical.append((name.strip(), ()))
    table = Table(source, tuple(headers), tuple(columns), categorical=tuple(categorical))
    if shapes is None:
        return table
    points = [_point(shape, source, row) for row, shape in enumerate(shapes)]
    return with_points(table, points, **_system(geo["columns"][geo["primary_column"]]))


def _values(array: Any) -> list[Any]:
    kind = array.type
    if DataType.is_dictionary(kind):
        return array.cast(DataType.string()).to_pylist()
    return array.to_pylist()


def _point(shape: Any, source: str, row: int) -> tuple[float, ...] | None:
    """A point from well-known binary: its byte order, a code for its kind, then the numbers."""
    if shape is None:
        return None
    if isinstance(shape, dict):
        return tuple(shape.values())
    if not isinstance(shape, bytes):
        raise not_a_point(source, row, "shape of several points")
    order = "<" if shape[0] else ">"
    kind = (struct.unpack_from(f"{order}I", shape, 1)[0] & 0xFFFF) % 1000
    if kind != 1:
        raise not_a_point(source, row, _SHAPES.get(kind, "collection"))
    return struct.unpack_from(f"{order}{(len(shape) - 5) // 8}d", shape, 5)


def _system(column: dict[str, Any]) -> dict[str, Any]:
    """What GeoParquet's description of a CRS says. With no description it means degrees."""
    if "crs" not in column:
        return {"geographic": True, "crs": LONGITUDE_LATITUDE}
    if (crs := column["crs"]) is None:
        return {"geographic": None, "crs": None}
    name = "{authority}:{code}".format(**crs["id"]) if "id" in crs else None
    while inner := crs.get("source_crs") or crs.get("components", [None])[0]:
        crs = inner
    unit = crs["coordinate_system"]["axis"][0]["unit"]
    unit = unit["name"] if isinstance(unit, dict) else unit
    return {
        "geographic": crs["type"] == "GeographicCRS",
        "crs": LONGITUDE_LATITUDE if name == "OGC:CRS84" else name,
        "unit": unit,
    }
