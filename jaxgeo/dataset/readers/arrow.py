"""Parquet and GeoParquet files, and Arrow tables in memory, such as those of Polars."""

import io
import json
import re
from typing import Any

import numpy as np
from arro3.core import DataType, RecordBatchReader

from jaxgeo.dataset.columns import Shapes, Table
from jaxgeo.dataset.crs import LONGITUDE_LATITUDE, parse_crs
from jaxgeo.dataset.readers import limits
from jaxgeo.dataset.readers.points import not_a_point, parse_shapes
from jaxgeo.dataset.readers.values import to_column

# In Parquet's footer, what follows the name of a column of its own GEOMETRY or GEOGRAPHY type:
# perhaps a field id, the type, and perhaps the length of a CRS. arro3 does not pass these on.
_NATIVE_TYPE = rb'(?:l|U[\x80-\xff]*[\x00-\x7f]\x1c)\x0c["$](?:\x18([\x80-\xff]*[\x00-\x7f]))?'
_EXPANSION = 4


def read_parquet(raw: bytes, source: str) -> Table:
    from arro3.io import read_parquet as open_parquet

    if len(raw) < 12 or not raw.endswith(b"PAR1"):
        raise ValueError("its end is missing")
    footer = raw[-8 - int.from_bytes(raw[-8:-4], "little") :]
    try:
        return read_arrow(open_parquet(io.BytesIO(raw)), source, footer)
    except BaseException as error:
        # Damage makes the Rust reader panic, with a class that is no Exception and has no module.
        if type(error).__name__ == "PanicException":
            raise ValueError(str(error)) from None
        raise


def read_arrow(data: Any, source: str, footer: bytes = b"") -> Table:
    reader = RecordBatchReader.from_arrow(data)
    schema = reader.schema
    batches, rows, size = [], 0, 0
    for batch in reader:
        rows, size = rows + batch.num_rows, size + batch.nbytes
        limits.check_shape(source, rows, batch.num_columns)
        limits.check_bytes(f"{source}, unpacked,", size // _EXPANSION if footer else 0)
        batches.append(batch)
    primary, description = _geometry(schema, footer)
    headers, columns, categorical, shapes = [], [], [], None
    for index, (name, kind) in enumerate(zip(schema.names, schema.types, strict=True)):
        parts = [batch.column(index) for batch in batches]
        if name == primary:
            shapes = _shapes(_values(parts), description, source)
        elif not name.startswith("__index_level_"):
            headers.append(name.strip())
            columns.append(_column(parts, kind))
            if DataType.is_dictionary(kind):
                categorical.append((name.strip(), ()))
    return Table(
        source, tuple(headers), tuple(columns), categorical=tuple(categorical), shapes=shapes
    )


def _column(parts: list[Any], kind: Any) -> np.ndarray:
    plain = DataType.is_floating(kind) or DataType.is_integer(kind)
    if parts and plain and not any(part.null_count for part in parts):
        return np.concatenate([part.to_numpy() for part in parts], dtype=float)
    return to_column(_values(parts))


def _values(parts: list[Any]) -> list[Any]:
    decoded = (p.cast(DataType.string()) if DataType.is_dictionary(p.type) else p for p in parts)
    return [value for part in decoded for value in part.to_pylist()]


def _geometry(schema: Any, footer: bytes) -> tuple[str | None, dict[str, Any]]:
    """The column of geometry and its description, by GeoParquet, GeoArrow or Parquet itself."""
    if geo := json.loads(schema.metadata.get(b"geo", b"{}")):
        return geo["primary_column"], geo["columns"][geo["primary_column"]]
    for index, name in enumerate(schema.names):
        extension = schema.field(index).metadata
        if extension.get(b"ARROW:extension:name", b"").startswith(b"geoarrow."):
            stated = json.loads(extension.get(b"ARROW:extension:metadata") or b"{}")
            return name, {"crs": stated.get("crs")}
        if native := re.search(re.escape(name.encode()) + _NATIVE_TYPE, footer):
            length = sum((byte & 127) << 7 * at for at, byte in enumerate(native[1] or b""))
            crs = footer[native.end() : native.end() + length]
            crs = schema.metadata.get(crs.removeprefix(b"projjson:"), crs)
            return name, {"crs": crs.decode().replace("srid:", "EPSG:")} if crs else {}
    return None, {}


def _shapes(values: list[Any], description: dict[str, Any], source: str) -> Shapes:
    """With no CRS in the description, the formats mean degrees."""
    import shapely

    first = next((value for value in values if value is not None), b"")
    if isinstance(first, bytes | str):
        shapes = parse_shapes(values, source)
    elif isinstance(first, dict) or all(isinstance(value, float) for value in first):
        listed = [list(v.values()) if isinstance(v, dict) else v for v in values]
        shapes = Shapes(np.array([v and shapely.Point(v[:3]) for v in listed], object))
    else:
        raise not_a_point(source, values.index(first), "shape of several points")
    if stated := description.get("crs"):
        return shapes._replace(crs=parse_crs(None if stated == "EPSG:0" else stated, source))
    if shapes.crs or "crs" in description:
        return shapes
    return Shapes(shapes.items, LONGITUDE_LATITUDE, implied=True)
