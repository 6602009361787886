"""Bring the places of another table, such as the targets, into the data's coordinate system."""

from contextlib import suppress

import numpy as np

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset import axis_names
from jaxgeo.dataset.columns import Table
from jaxgeo.dataset.coordinates import Axes, as_degrees, stated_axes
from jaxgeo.dataset.crs import crs_name, in_degrees, too_distorted, transform
from jaxgeo.dataset.wording import rows_named, some

_SAME_PLACE = 2e-9


def matching_axes(ours: Axes, data: Table, other: Table) -> tuple[Table, Axes]:
    """The columns that locate the rows of `other`, and their system. `ours` locate `data`."""
    theirs = other.geometry
    from_geometry = data.geometry and data.geometry.columns == (ours.stated or ours).names
    placed = theirs and (from_geometry or (theirs.crs and ours.system))
    if not placed and other.crs is None:
        for axes in filter(None, (ours, ours.stated)):
            if all(map(other.matches, axes.names)):
                names = tuple(map(other.find, axes.names))
                if axes.geographic:
                    other = as_degrees(other, names, ("lon", "lat"))[0]
                own = theirs.crs if theirs and theirs.columns == names else None
                return other, Axes(names, axes.geographic, axes.crs or own)
    found = None
    with suppress(InputError):
        other, found = stated_axes(other, None, "auto", ())
    plane = ours.stated or ours
    if found and found.crs is None and not found.geographic:
        degrees = theirs is not None and plane.geographic
        found = found._replace(crs=plane.crs, geographic=degrees)
        if plane.geographic and not degrees:
            found = None
    if found is None or (found.geographic and ours.system is None):
        remedy = "Add or rename those columns" + ", or give the data's system in --crs" * bool(
            found
        )
        raise InputError(
            f"The places need the data's coordinates, {some(plane.names)}, and "
            f"{other.source} has only: {other.listing()}. {remedy}."
        )
    if ours.system is None:
        swapped = [axis_names.north_first(axis_names.roles(a.names)) for a in (ours, found)]
        found = found._replace(names=found.names[:: 1 if swapped[0] == swapped[1] else -1])
    elif found.geographic and found.crs is None and ours.crs and in_degrees(ours.crs):
        found = found._replace(crs=ours.crs)
    if not placed and found.geographic == plane.geographic:
        notify(
            f"Taking {some(found.names)} of {other.source} to be the data's {some(plane.names)}."
        )
    elif found.geographic and found.crs is None and not ours.geographic:
        notify(f"Taking {some(found.names)} of {other.source} to be in WGS 84.")
    return other, found


def into(ours: Axes, theirs: Axes, coords: np.ndarray, rows: np.ndarray, source: str) -> np.ndarray:
    """Coordinates in `theirs`, as they would be written in `ours`."""
    if ours.system is None and theirs.crs:
        notify(
            f"The data state no coordinate system, and were taken to be in {crs_name(theirs.crs)}, "
            f"as {source} is. If they are not, pass --crs."
        )
        too_distorted(theirs.crs, coords, keep=True)
    moved = transform(coords, theirs.system, ours.system)
    if (lost := np.isnan(moved).any(axis=1)).any():
        raise InputError(
            f"The data's coordinate system cannot place {rows_named(rows[lost])} of {source}. "
            "Check the systems of both, or leave out those rows."
        )
    return moved


def snapped(
    coords: np.ndarray, unwrapped: np.ndarray, sites: np.ndarray, geographic: bool
) -> np.ndarray:
    """Put back on a site what a transformation, or a turn of 360°, left a rounding error from it.

    Kriging returns the datum at a site, and with a nugget something else just beside it.

    Args:
        unwrapped: `sites`, with their longitudes on the same turn as those of `coords`.
    """
    from scipy.spatial import KDTree

    reach = _SAME_PLACE * (10 if geographic else np.abs(sites).max())
    distance, nearest = KDTree(unwrapped).query(coords, distance_upper_bound=reach)
    return np.where(np.isfinite(distance)[:, None], sites[nearest % len(sites)], coords)
