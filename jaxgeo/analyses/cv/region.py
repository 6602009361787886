"""Where the user's map is wanted, and how far that is from the data."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from jaxgeo.analyses.pattern.windows import frame_of, read_window
from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.spatial.distance import globe_points, to_arc
from jaxgeo.dataset.dataset import Sites

_POINTS_IN_WINDOW = 5000
_MOST_POINTS = 50_000


class Region(NamedTuple):
    """Points of the map, in the space of `Sites.points`, and how far each is from a site."""

    points: Float[np.ndarray, "m d"]
    distances: Float[np.ndarray, " m"]
    settings: dict[str, Any]


def read_region(sites: Sites, at: Any, window: Any) -> Region | None:
    """`None` if no map is stated."""
    if at is None and window is None:
        return None
    if at is not None and window is not None:
        raise InputError("--at and --window both say where the map is wanted. Give only one.")
    rng = np.random.default_rng(0)  # The map is the same place whatever the seed of the splits.
    coords = _inside(sites, window, rng) if at is None else _listed(sites, at)
    if len(coords) > _MOST_POINTS:
        coords = rng.choice(coords, _MOST_POINTS, replace=False)
    points = globe_points(coords) if sites.geographic else coords
    chords = KDTree(sites.points).query(points)[0]
    if chords.min() > np.linalg.norm(np.ptp(sites.points, axis=0)):
        notify(
            "The whole map is far outside the area of the data. Check that both have the same "
            "coordinate system and units."
        )
    settings = {"map": "at" if window is None else "window"}
    settings |= {"window": window} if isinstance(window, str) else {}
    return Region(points, to_arc(chords, sites.radius), settings)


def _listed(sites: Sites, at: Any) -> Float[np.ndarray, "m 2"]:
    if isinstance(at, np.ndarray) and at.shape[1:] == (2,):
        at = dict(zip(sites.axes.names, at.T, strict=True))
    return sites.locate(at, most=_POINTS_IN_WINDOW).coords


def _inside(sites: Sites, window: Any, rng: np.random.Generator) -> Float[np.ndarray, "m 2"]:
    """Points that are uniform over the window's area."""
    if isinstance(window, str) and window == "hull":
        region = frame_of(sites, window).stated
    else:
        region = read_window(window, sites)
    coords = region.sample(rng, _POINTS_IN_WINDOW)
    if not sites.geographic:
        return coords
    if np.abs(coords[:, 1]).max() > 90:
        raise InputError("The window must be in degrees, as the sites are: WEST,EAST,SOUTH,NORTH.")
    width = np.cos(np.radians(coords[:, 1]))
    return coords[rng.random(len(coords)) * width.max() < width]
