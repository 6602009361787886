"""Add a spatial format's point geometry to its table, as two columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.columns import Geometry, Table

LONGITUDE_LATITUDE = "EPSG:4326"
_SYMBOLS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "US ft"}


def not_a_point(source: str, row: int, kind: object) -> InputError:
    return InputError(
        f"The geometry in row {row} of {source} is a {str(kind)[:40]}, and a site must be a point. "
        "Replace each shape by a point, such as its centroid."
    )


def with_points(
    table: Table,
    points: Sequence[Sequence[float] | None],
    *,
    geographic: bool | None,
    crs: str | None,
    unit: str | None = None,
) -> Table:
    """Call the columns longitude and latitude, or x and y, unless those names hold other values."""
    if geographic and unit and not unit.lower().startswith("degree"):
        raise InputError(f"The CRS of {table.source} is in {unit}s. Reproject it to EPSG:4326.")
    if any(len(point) > 2 for point in points if point):
        notify(f"The points of {table.source} have a third coordinate, which is ignored.")
    coords = np.array([point[:2] if point else (np.nan, np.nan) for point in points], dtype=float)
    headers, columns, names = list(table.headers), list(table.columns), []
    usual = ("longitude", "latitude") if geographic else ("x", "y")
    for name, values in zip(usual, coords.reshape(-1, 2).T, strict=True):
        same = [h for h in table.matches(name) if _equal(columns[headers.index(h)], values)]
        if not same:
            same = [f"geometry_{name}" if table.matches(name) else name]
            headers.append(same[0])
            columns.append(values)
        names.append(same[0])
    geometry = Geometry((names[0], names[1]), geographic, crs, _SYMBOLS.get(unit or ""))
    return replace(table, headers=tuple(headers), columns=tuple(columns), geometry=geometry)


def _equal(column: np.ndarray, values: np.ndarray) -> bool:
    return column.dtype.kind == "f" and np.array_equal(column, values, equal_nan=True)
