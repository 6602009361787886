"""Decide which columns locate the sites, and whether they are on a plane or on the globe."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxgeo.core.errors import InputError, check_choice, notify
from jaxgeo.dataset.columns import Table, plain_name
from jaxgeo.dataset.wording import quoted, rows_named, some

Coords = str | Sequence[str] | None

_QUALIFIERS = {
    *("dd", "deg", "degree", "degrees", "decimal", "dec", "wgs84", "wgs", "84", "gps", "utm"),
    *(
        "coord",
        "coords",
        "coordinate",
        "coordinates",
        "point",
        "site",
        "station",
        "geometry",
        "m",
        "km",
        "ft",
    ),
}
_ROLES = {
    "lon": ("lon", "long", "lng", "longitude", "longitud", "longitudine", "decimallongitude"),
    "lat": ("lat", "latitude", "latitud", "latitudine", "decimallatitude"),
    "x": ("x", "xcoord", "coordx", "utmx", "coords1"),
    "y": ("y", "ycoord", "coordy", "utmy", "coords2"),
    "east": ("easting", "eastings", "east", "rechtswert"),
    "north": ("northing", "northings", "north", "hochwert"),
}
_PAIRS = (("lon", "lat"), ("east", "north"), ("x", "y"))


class Axes(NamedTuple):
    names: tuple[str, ...]
    geographic: bool


def _role(header: str) -> str | None:
    words = [word for word in re.findall(r"[^\W_]+", plain_name(header)) if word not in _QUALIFIERS]
    if words[1:] in (["e"], ["n"]):
        words = words[:1]
    return next((role for role, names in _ROLES.items() if "".join(words) in names), None)


def choose_axes(table: Table, coords: Coords, distance: str, response: Collection[str]) -> Axes:
    """The two coordinate columns, longitude first on the globe."""
    check_choice("distance", distance, ("auto", "euclidean", "geographic"))
    names = _usual(table, response) if coords is None else _given(table, coords, response)
    roles = tuple(map(_role, names))
    on_globe = set(roles) == {"lon", "lat"}
    if table.geometry and names == table.geometry.columns and table.geometry.geographic is not None:
        on_globe = table.geometry.geographic
    geographic = on_globe if distance == "auto" else distance == "geographic"
    if geographic and (roles[0] in ("lat", "y", "north") or roles[1] in ("lon", "x", "east")):
        names = names[::-1]
        notify(
            f"Taking {quoted(names[0])} as the longitude and {quoted(names[1])} as the latitude."
        )
    if distance == "auto" and not geographic and {"lon", "lat"} & set(roles):
        notify(
            f"Distances in {some(names)} are measured on a plane. If these are degrees, pass "
            "--distance geographic."
        )
    return Axes(names, geographic)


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


def _usual(table: Table, response: Collection[str]) -> tuple[str, ...]:
    if table.geometry:
        return _given(table, table.geometry.columns, response)
    found: dict[str | None, list[str]] = {}
    for header in table.headers:
        if header not in response:
            found.setdefault(_role(header), []).append(header)
    pairs = [(found[a], found[b]) for a, b in _PAIRS if a in found and b in found]
    if not pairs:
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


def matching_axes(
    data: Table, names: tuple[str, ...], geographic: bool, other: Table
) -> tuple[str, ...]:
    """The columns of `other` that are in the same system as the columns `names` of `data`."""
    ours = data.geometry if data.geometry and data.geometry.columns == names else None
    theirs = other.geometry
    if ours and theirs and ours.crs and theirs.crs and ours.crs != theirs.crs:
        raise InputError(
            f"The data are in {ours.crs} and the prediction sites in {theirs.crs}. "
            "Reproject one of them, so that they agree."
        )
    if not (ours and theirs) and all(map(other.matches, names)):
        return tuple(map(other.find, names))
    try:
        found = choose_axes(other, None, "auto", ())
    except InputError:
        found = None
    if found is None or found.geographic != geographic:
        raise InputError(
            f"The prediction sites need the data's coordinates, {some(names)}, and {other.source} "
            f"has only: {other.listing()}. Add or rename those columns."
        )
    if not (ours and theirs):
        notify(f"Taking {some(found.names)} of {other.source} to be the data's {some(names)}.")
    return found.names
