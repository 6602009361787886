"""Decide which columns locate the sites, in which system, and whether on a plane or the globe."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from jaxgeo.core.errors import InputError, check_choice, notify
from jaxgeo.dataset import axis_names, degrees
from jaxgeo.dataset.columns import Table
from jaxgeo.dataset.crs import (
    LONGITUDE_LATITUDE,
    crs_name,
    fit_degrees,
    in_degrees,
    on_earth,
    same_crs,
    too_distorted,
    transform,
)
from jaxgeo.dataset.readers.points import with_coordinates, with_geometry_column
from jaxgeo.dataset.wording import quoted, rows_named, some

Coords = str | Sequence[str] | None


class Axes(NamedTuple):
    """Two columns, longitude first on the globe.

    Attributes:
        stated: the projected columns that these were converted from, if they were.
    """

    names: tuple[str, ...]
    geographic: bool
    crs: str | None = None
    stated: "Axes | None" = None

    @property
    def system(self) -> str | None:
        """The CRS, taking longitudes and latitudes that state none to be WGS 84."""
        return self.crs or (LONGITUDE_LATITUDE if self.geographic else None)


def choose_axes(
    table: Table, coords: Coords, distance: str, response: Collection[str]
) -> tuple[Table, Axes]:
    """The axes to measure in, and the table with those columns as numbers."""
    check_choice("distance", distance, ("auto", "euclidean", "geographic"))
    table, axes = stated_axes(table, coords, distance, response)
    if axes.crs is None:
        return table, axes
    if axes.geographic and not on_earth(axes.crs):
        raise InputError(f"{crs_name(axes.crs)} is not on Earth. Project the sites onto a plane.")
    if in_degrees(axes.crs):
        return table, axes
    stated = coordinates_of(table, axes.names)
    if distance != "geographic" and not too_distorted(axes.crs, stated, keep=distance != "auto"):
        return table, axes
    lon_lat = transform(stated, axes.crs, LONGITUDE_LATITUDE)
    table, names = with_coordinates(table, lon_lat, geographic=True)
    return table, Axes(names, True, LONGITUDE_LATITUDE, axes)


def stated_axes(
    table: Table, coords: Coords, distance: str, response: Collection[str]
) -> tuple[Table, Axes]:
    """As `choose_axes`, but in the table's own system, however that distorts."""
    if coords is None and not table.geometry and not _candidates(table, response):
        table = with_geometry_column(table)
    names = _usual(table, response) if coords is None else _given(table, coords, response)
    roles, named = axis_names.roles(names), True
    table, lettered = as_degrees(table, names, roles)
    if lettered:
        roles = lettered
    elif all(map(axis_names.names_a_length, names)):
        named = False
    elif set(map(axis_names.usual_role, names)) != {"lon", "lat"}:
        named = set(roles) == {"lon", "lat"} and _mostly_degrees(table, names)
    crs = _system(table, names, named)
    geographic = named if crs is None else in_degrees(crs)
    if distance == "euclidean" or (distance == "geographic" and crs is None):
        geographic = distance == "geographic"
    if (geographic or crs) and axis_names.north_first(roles):
        names = names[::-1]
        across, up = ("longitude", "latitude") if geographic else ("easting", "northing")
        notify(f"Taking {quoted(names[0])} as the {across} and {quoted(names[1])} as the {up}.")
    if distance == "auto" and not geographic and crs is None:
        unlabelled = _is_geometry(table, names) and fit_degrees(coordinates_of(table, names))
        if unlabelled or {"lon", "lat"} & set(roles):
            notify(
                f"Distances in {some(names)} are measured on a plane. If these are degrees, pass "
                "--distance geographic."
            )
    return table, Axes(names, geographic, crs)


def coordinates_of(table: Table, names: Sequence[str]) -> np.ndarray:
    return np.column_stack([table.numbers(name) for name in names])


def as_degrees(
    table: Table, names: Sequence[str], roles: Sequence[str | None]
) -> tuple[Table, tuple[str | None, ...]]:
    """Turn minutes and seconds into decimals. If there were any, also say which axis is which."""
    found, changed = list(roles), False
    for axis, (name, role) in enumerate(zip(names, roles, strict=True)):
        named = role in ("lon", "lat")
        if degrees.written_as_angles(table, name, named=named):
            found[axis] = degrees.hemisphere_role(table, name) or role
            table, changed = table.with_column(name, degrees.angles(table, name)), True
        elif named and (joined := degrees.sexagesimal_columns(table, name)) is not None:
            notify(f"Added the minutes and seconds in the columns beside {quoted(name)} to it.")
            table, changed = table.with_column(name, joined), True
    return table, tuple(found) if changed else ()


def _mostly_degrees(table: Table, names: Sequence[str]) -> bool:
    """A few wild values, or a swap, are for `_check_degrees` to name."""
    with suppress(InputError):
        return bool((np.abs(coordinates_of(table, names)) > 360).mean(axis=0).max() < 0.5)
    return any(degrees.written_as_angles(table, name, named=True) for name in names)


def _is_geometry(table: Table, names: Sequence[str]) -> bool:
    """Whether the columns are the geometry's, or copies of them."""
    if table.geometry is None:
        return False
    own, given = coordinates_of(table, table.geometry.columns), coordinates_of(table, names)
    return any(np.allclose(own, g, 1e-5, 1e-5, equal_nan=True) for g in (given, given[:, ::-1]))


def _system(table: Table, names: Sequence[str], named_as_degrees: bool) -> str | None:
    """The file's CRS or the user's; failing both, that of a covariate's raster."""
    geometry = table.geometry if _is_geometry(table, names) else None
    if geometry and geometry.crs and not (geometry.implied and table.crs):
        if table.crs and not same_crs(table.crs, geometry.crs):
            raise InputError(
                f"{table.source} states that it is in {crs_name(geometry.crs)}, and --crs says "
                f"{crs_name(table.crs)}. Leave out --crs, which is for files that state none."
            )
        return geometry.crs
    if table.crs:
        as_named = named_as_degrees and not geometry and fit_degrees(coordinates_of(table, names))
        if as_named and not in_degrees(table.crs):
            raise InputError(
                f"{some(names)} are degrees, and --crs {crs_name(table.crs)} is not. --crs states "
                "the system that the coordinates are in; leave it out, or give EPSG:4326."
            )
        return table.crs
    raster = next((band.raster for band in table.bands if band.raster.crs), None)
    if named_as_degrees or raster is None or raster.crs is None or in_degrees(raster.crs):
        return None
    notify(
        f"The sites state no coordinate system, and were taken to be in {crs_name(raster.crs)}, as "
        f"{raster.source} is. If they are not, pass --crs."
    )
    return raster.crs


def _given(table: Table, coords: str | Sequence[str], response: Collection[str]) -> tuple[str, ...]:
    parts = coords.split(",") if isinstance(coords, str) else coords
    if not hasattr(parts, "__len__") or len(parts) != 2 or np.ndim(parts) != 1:
        raise InputError(
            f"--coords takes the names of two columns, as X,Y, not {quoted(coords)}. "
            f"Choose from: {table.listing()}."
        )
    names = tuple(table.find(part) for part in parts)
    if names[0] == names[1]:
        raise InputError(f"--coords names {quoted(names[0])} twice. Name two different columns.")
    if shared := set(names) & set(response):
        raise InputError(
            f"{quoted(shared.pop())} cannot be both the response and a coordinate. "
            "Change --coords or the formula."
        )
    return names


def _candidates(table: Table, response: Collection[str]) -> list[tuple[list[str], list[str]]]:
    """The usual names if there are any, and otherwise longer ones. Those that suit --crs lead."""
    headers = [header for header in table.headers if header not in response]
    pairs = axis_names.usual_pairs(headers, loosely=False)
    if not pairs or table.crs:
        twins = [pair for pair in axis_names.twin_pairs(headers) if _mostly_degrees(table, pair)]
        longer = [tuple(map(list, zip(*twins, strict=True)))] if twins else []
        pairs += [(across, up) for across, up in longer if (across, up) not in pairs]
    pairs = pairs or axis_names.usual_pairs(headers, loosely=True)
    if table.crs:
        wanted = in_degrees(table.crs)
        pairs.sort(key=lambda pair: ("lon" in axis_names.roles([pair[0][0], pair[1][0]])) != wanted)
    return pairs


def _usual(table: Table, response: Collection[str]) -> tuple[str, ...]:
    if table.geometry:
        return _given(table, table.geometry.columns, response)
    if not (pairs := _candidates(table, response)):
        raise InputError(
            f"Cannot tell which columns of {table.source} are the coordinates. Name them with "
            f"--coords X,Y, from: {table.listing()}."
        )
    across, up = pairs[0]
    if len(across) > 1 or len(up) > 1:
        raise InputError(
            f"Any of {some([quoted(name) for name in across + up])} could be the coordinates. "
            "Name two with --coords X,Y."
        )
    if len(pairs) > 1:
        notify(
            f"Using {across[0]},{up[0]} as the coordinates. Pass --coords "
            f"{pairs[1][0][0]},{pairs[1][1][0]} to use those instead."
        )
    elif axis_names.usual_role(across[0]) is None and axis_names.role(across[0]) in ("x", "east"):
        notify(f"Using {across[0]},{up[0]} as the coordinates. --coords names others.")
    return across[0], up[0]


def _check_degrees(coords: np.ndarray, names: Sequence[str], rows: np.ndarray) -> None:
    """Refuse what cannot be longitudes, from -180 or from 0, and latitudes."""
    outside = np.abs(coords) > (360, 90)
    if not outside.any():
        return
    site, axis = np.argwhere(outside)[0]
    fault = (
        f"Column {quoted(names[axis])} is not a {('longitude', 'latitude')[axis]} in "
        f"{rows_named(rows[outside[:, axis]])}: row {rows[site]} has {coords[site, axis]:.10g}."
    )
    if (np.abs(coords) <= (90, 360)).all():
        raise InputError(
            f"{fault} Longitude and latitude look swapped. If so, exchange the two columns' names, "
            "or their order in --coords LONGITUDE,LATITUDE."
        )
    raise InputError(
        f"{fault} Correct it or, if the coordinates are projected, pass --distance euclidean."
    )


def stack_coords(
    values: Mapping[tuple[str, bool], np.ndarray],
    names: Sequence[str],
    rows: np.ndarray,
    geographic: bool,
) -> np.ndarray:
    if not names:
        return np.empty((len(rows), 0))
    coords = np.column_stack([values[name, False] for name in names])
    if geographic:
        _check_degrees(coords, names, rows)
    return coords
