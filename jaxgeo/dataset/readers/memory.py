"""Tables already in Python: data frames, mappings of columns, records and arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxgeo.core.errors import InputError
from jaxgeo.dataset.columns import Table
from jaxgeo.dataset.readers.limits import check_shape
from jaxgeo.dataset.readers.points import LONGITUDE_LATITUDE, not_a_point, with_points
from jaxgeo.dataset.readers.values import cell_text, to_column

SOURCE = "the table"


def read_memory(data: Any) -> Table:
    if isinstance(data, pd.DataFrame):
        return _read_frame(data)
    if isinstance(data, pd.Series) and data.dtype.name == "geometry":
        return _read_frame(data.to_frame("geometry"))
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "columns"):
        from jaxgeo.dataset.readers.arrow import read_arrow

        return read_arrow(data, SOURCE)
    try:
        frame = _from_mapping(data) if isinstance(data, Mapping) else _from_rows(data)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Cannot make a table of this {type(data).__name__} ({error}). Pass a path, a data "
            "frame, a dict of equally long columns, or an array whose columns are x, y and z."
        ) from error
    return _read_frame(frame)


def _unmasked(values: Any) -> np.ndarray:
    if np.ma.isMaskedArray(values) and not values.dtype.names:
        return np.array(values.tolist(), dtype=object)
    return np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    """Columns pair up by position. An entry with two columns becomes NAME_x and NAME_y."""
    columns: dict[str, Any] = {}
    for name, values in data.items():
        if isinstance(values, pd.Series | pd.Categorical):
            columns[name] = pd.Series(values).array
        elif (array := _unmasked(values)).shape[1:] == (2,):
            columns[f"{name}_x"], columns[f"{name}_y"] = array.T
        elif array.ndim == 1 or array.shape[1:] == (1,):
            columns[name] = array.ravel()
        else:
            raise ValueError(f"{name!r} has shape {array.shape}")
    return pd.DataFrame(columns)


def _from_rows(data: Any) -> pd.DataFrame:
    if isinstance(data, list | tuple) and data and isinstance(data[0], Mapping):
        return pd.DataFrame(list(data))
    if names := getattr(getattr(data, "dtype", None), "names", None):
        return _from_mapping({name: data[name] for name in names})
    array = _unmasked(data)
    if array.ndim != 2:
        raise ValueError(f"its shape is {array.shape}")
    if isinstance(data, list | tuple) and len(array) <= 3 < array.shape[1]:
        array = array.T
    check_shape(SOURCE, *array.shape)
    names = ["x", "y", "z", *(f"V{column + 1}" for column in range(3, array.shape[1]))]
    return pd.DataFrame(array, columns=names[: array.shape[1]])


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
    )
    if not shapes:
        return table
    active = getattr(frame, "active_geometry_name", None)
    return _with_geometry(table, shapes.get(active, next(iter(shapes.values()))).array)


def _column(column: Any) -> np.ndarray:
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    return to_column(None if gap else v for v, gap in zip(column, column.isna(), strict=True))


def _with_geometry(table: Table, shapes: Any) -> Table:
    points = [_point(shape, row) for row, shape in enumerate(shapes)]
    if (crs := shapes.crs) is None:
        return with_points(table, points, geographic=None, crs=None)
    name = crs.to_string().replace("OGC:CRS84", LONGITUDE_LATITUDE)
    unit = crs.axis_info[0].unit_name
    return with_points(table, points, geographic=crs.is_geographic, crs=name, unit=unit)


def _point(shape: Any, row: int) -> tuple[float, ...] | None:
    if shape is None or shape.is_empty:
        return None
    if shape.geom_type == "MultiPoint" and len(shape.geoms) == 1:
        shape = shape.geoms[0]
    if shape.geom_type != "Point":
        raise not_a_point(SOURCE, row, shape.geom_type)
    return shape.coords[0]
