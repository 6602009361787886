"""Tables already in Python: data frames, mappings of columns, records and arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxgeo.core.errors import InputError
from jaxgeo.dataset.columns import Shapes, Table
from jaxgeo.dataset.crs import parse_crs
from jaxgeo.dataset.readers.arrays import to_frame
from jaxgeo.dataset.readers.limits import check_shape
from jaxgeo.dataset.readers.values import cell_text, to_column

SOURCE = "the table"
_GEOJSON = {"features", "geometry", "coordinates"}


def read_memory(data: Any, width: int | None = None) -> Table:
    """`width` is the number of columns in the data that these places go with."""
    if hasattr(data, "to_dataframe") and hasattr(data, "dims"):
        data = data.to_dataframe(*["z"] * (getattr(data, "name", "") is None))
    if isinstance(data, pd.DataFrame):
        return _read_frame(data)
    if isinstance(data, pd.Series) and data.dtype.name == "geometry":
        return _read_frame(data.to_frame("geometry"))
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "__arrow_c_stream__") and (
        hasattr(data, "columns") or hasattr(data, "schema")
    ):
        from jaxgeo.dataset.readers.arrow import read_arrow

        return read_arrow(data, SOURCE)
    geo = getattr(data, "__geo_interface__", data)
    if isinstance(geo, Mapping) and isinstance(geo.get("type"), str) and _GEOJSON & set(geo):
        from jaxgeo.dataset.readers.geojson import read_features

        table = read_features(geo, SOURCE)
        # Shapely's objects, unlike GeoJSON, are in no system in particular.
        unplaced = table.shapes and Shapes(table.shapes.items)
        return table if geo is data else replace(table, shapes=unplaced)
    try:
        return _read_frame(to_frame(data, width))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Cannot make a table of this {type(data).__name__} ({error}). Pass a path, a data "
            "frame, a dict of equally long columns, or an array whose columns are x, y and z."
        ) from error


def _read_frame(frame: pd.DataFrame) -> Table:
    check_shape(SOURCE, *frame.shape)
    indexes = [name for name in frame.index.names if name is not None and name not in frame]
    items = [*((name, frame.index.get_level_values(name)) for name in indexes), *frame.items()]
    shapes = {name: column for name, column in items if column.dtype.name == "geometry"}
    plain = [(str(name).strip(), column) for name, column in items if name not in shapes]
    table = Table(
        SOURCE,
        tuple(name for name, _ in plain),
        tuple(_column(column) for _, column in plain),
        categorical=tuple(
            (name, tuple(map(cell_text, column.dtype.categories)))
            for name, column in plain
            if isinstance(column.dtype, pd.CategoricalDtype)
        ),
        relabelled=frame.index.dtype.kind in "iu"
        and not np.array_equal(frame.index, np.arange(len(frame))),
    )
    if not shapes:
        return table
    active = getattr(frame, "active_geometry_name", None)
    items = shapes.get(active, next(iter(shapes.values()))).array
    return replace(table, shapes=Shapes(np.asarray(items), parse_crs(items.crs, SOURCE)))


def _column(column: Any) -> np.ndarray:
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    return to_column(None if gap else v for v, gap in zip(column, column.isna(), strict=True))
