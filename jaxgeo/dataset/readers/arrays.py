"""Arrays, and lists and dicts of them, lined up as the columns of one frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.axis_names import roles
from jaxgeo.dataset.readers.limits import check_shape

_NAME_THEM = 'Name the columns, as in {"x": xs, "y": ys}.'


def to_frame(data: Any, width: int | None) -> pd.DataFrame:
    if isinstance(data, pd.Series) and data.index.inferred_type == "string":
        data = data.to_dict()  # one row of a frame
    if isinstance(data, Mapping):
        return _from_columns(data)
    if names := getattr(getattr(data, "dtype", None), "names", None):
        return _from_columns({name: data[name] for name in names})
    if isinstance(data, zip):
        data = list(data)
    if isinstance(data, list | tuple) and data:
        if isinstance(data[0], Mapping) or hasattr(data[0], "_fields") or _is_row(data[0]):
            return pd.DataFrame(list(data))
        if _holds_columns(data, width):
            return _from_columns(_named(_spread(data)))
    array = _unmasked(data)
    if array.ndim == 1 and array.size and hasattr(array[0], "geom_type"):
        return pd.DataFrame({"geometry": array})
    if array.shape in ((2,), (width,)) or (width and array.shape == (2, 1)):
        array = array.reshape(1, -1)
    if array.ndim == 3 and (len(array) in (2, 3)) != (array.shape[2] in (2, 3)):
        flat = len(array) in (2, 3)
        array = array.reshape(len(array), -1).T if flat else array.reshape(-1, array.shape[2])
    elif array.ndim != 2:
        raise ValueError(f"its shape is {array.shape}")
    elif len(array) < array.shape[1]:
        array = _upright(array, width)
    check_shape("the table", *array.shape)
    return pd.DataFrame(_named(list(array.T)))


def _named(columns: list[Any]) -> dict[str, Any]:
    """x, y, z, V4 and so on. Series called longitude and latitude keep those names."""
    names = ["xyz"[at] if at < 3 else f"V{at + 1}" for at in range(len(columns))]
    own = [str(getattr(column, "name", "")) for column in columns[:2]]
    if len(own) == 2 and set(roles(own)) == {"lon", "lat"}:
        names[:2] = own
    return dict(zip(names, columns, strict=True))


def _is_row(item: Any) -> bool:
    return (
        isinstance(item, pd.Series)
        and item.index.inferred_type == "string"
        and (not isinstance(item.name, str) and item.name is not None)
    )


def _unmasked(values: Any) -> np.ndarray:
    if np.ma.isMaskedArray(values):
        return np.array(values.tolist(), dtype=object)
    if isinstance(values, list | tuple):
        return np.array([v.tolist() if np.ma.isMaskedArray(v) else v for v in values], dtype=object)
    return np.asarray(values)


def _holds_columns(items: list[Any] | tuple[Any, ...], width: int | None) -> bool:
    """Whether `(a, b, ...)` lists columns and not rows. Small ones can be either."""
    if len(items) > 100 or not all(hasattr(item, "__len__") and np.ndim(item) for item in items):
        return False
    if any(np.ndim(item) > 1 or isinstance(item, pd.Series) for item in items):
        return True
    count, length = len(items), len(items[0])
    if count == 1 or (count > 3 and length <= count):
        return False
    if length == 1:
        return True
    rows = all(isinstance(item, tuple) for item in items) or (
        isinstance(items, list) and all(isinstance(item, list) for item in items)
    )
    if length > 3:
        return not (rows and length == width and count > 2)
    if rows and (length <= count or isinstance(items[0], tuple)):
        if length == count and isinstance(items[0], list):
            notify(f"Each of the {count} inner lists was taken as a site. If not: {_NAME_THEM}")
        return False
    if isinstance(items, tuple) and length > count:
        return True
    if isinstance(items, list) and length < count:
        return False
    raise InputError(
        f"These {count} sequences of {length} values are ambiguous: each may be a site or a "
        f"coordinate. {_NAME_THEM}"
    )


def _spread(items: Any) -> list[Any]:
    """`(coords, z)` as three columns, and the arrays of a mesh as one each."""
    if _is_mesh(items):
        return [_unmasked(item).ravel() for item in items]
    length = next((len(item) for item in items if np.ndim(item) == 1), None)
    blocks = (_as_columns(item, length) for item in items)
    return [column for block in blocks for column in block]


def _is_mesh(items: Any) -> bool:
    shapes = {np.shape(item) for item in items}
    return len(items) > 1 and len(shapes) == 1 and len(shapes.pop()) == 2


def _as_columns(values: Any, length: int | None) -> list[Any]:
    """A vector, or the vectors of a matrix that run along the table's `length`."""
    if isinstance(values, pd.DataFrame):
        return [column for _, column in values.items()]
    if isinstance(values, pd.Series | pd.Categorical | pd.Index):
        return [values]
    array = _unmasked(values)
    if array.ndim > 2:
        raise ValueError(f"an entry has shape {array.shape}")
    if array.ndim < 2:
        return [array[()]]
    if length is None:
        return list(array if len(array) <= 2 < array.shape[1] else array.T)
    return list(array if len(array) != length == array.shape[1] else array.T)


def _upright(array: np.ndarray, width: int | None) -> np.ndarray:
    """An array with more columns than rows."""
    count, length = array.shape
    if count == 1 or (length == width and count > 2):
        return array
    if count <= 3 and length != width:
        notify(f"The array's shape is {array.shape}, so each of its columns was taken as a site.")
        return array.T
    raise InputError(
        f"An array of shape {array.shape} is ambiguous: its sites may be the rows or the columns. "
        f"{_NAME_THEM}"
    )


def _from_columns(data: Mapping[Any, Any]) -> pd.DataFrame:
    """Columns pair up by position. An entry with two columns becomes NAME_x and NAME_y."""
    data = {name: pd.Series(v) if isinstance(v, Mapping) else v for name, v in data.items()}
    if _is_mesh(data.values()):
        data = {name: _unmasked(values).ravel() for name, values in data.items()}
    length = next((len(values) for values in data.values() if np.ndim(values) == 1), None)
    columns: dict[Any, Any] = {}
    for name, values in data.items():
        parts = _as_columns(values, length)
        if len(parts) > 2:
            raise ValueError(f"{name!r} has shape {np.shape(values)}")
        names = [name] if len(parts) == 1 else [f"{name}_x", f"{name}_y"]
        if len(parts) == 2 and isinstance(values, pd.DataFrame):
            own = [str(header) for header in values.columns]
            names = own if any(roles(own)) and not set(own) & set(data) else names
        columns |= zip(names, parts, strict=True)
    _check_indexes({name: v.index for name, v in columns.items() if isinstance(v, pd.Series)})
    plain = {name: v.array if isinstance(v, pd.Series) else v for name, v in columns.items()}
    return pd.DataFrame(plain, index=None if any(map(np.ndim, plain.values())) else [0])


def _check_indexes(indexes: Mapping[Any, pd.Index]) -> None:
    """pandas would pair Series by label, and NumPy by position."""
    first = next(iter(indexes), None)
    for name, index in indexes.items():
        if len(index) != len(indexes[first]) or index.equals(indexes[first]):
            continue
        if index.isin(indexes[first]).all() and indexes[first].isin(index).all():
            raise InputError(
                f"{first!r} and {name!r} have the same index in different orders, so it is "
                "ambiguous whether their values pair up by label or by position. Put them in one "
                "data frame for the first, or pass .to_numpy() of each for the second."
            )
        notify(f"{first!r} and {name!r} have different indexes, and were paired by position.")
