"""Host-side geometry of sites. `radius` is that of their sphere, or `None` on a plane."""

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from jaxgeo.core.spatial.distance import to_arc
from jaxgeo.core.splits.splits import Splits

_NEIGHBOURS_TRIED = 8


def to_chord(arc: np.ndarray, radius: float | None) -> np.ndarray:
    return arc if radius is None else 2 * radius * np.sin(np.minimum(arc / radius, np.pi) / 2)


def neighbour_distance(places: Float[np.ndarray, "n d"], k: int) -> Float[np.ndarray, " n"]:
    """The straight line from each place to its k-th nearest other."""
    return KDTree(places).query(places, k=[k + 1])[0][:, 0]


def typical_spacing(points: Float[np.ndarray, "n d"], radius: float | None) -> float:
    """Median distance from a location to the nearest other; 0 if there is only one."""
    places = np.unique(points, axis=0)
    if len(places) < 2:
        return 0.0
    return float(to_arc(np.median(neighbour_distance(places, 1)), radius))


def training_distances(
    splits: Splits, points: Float[np.ndarray, "n d"], radius: float | None
) -> Float[np.ndarray, " predictions"]:
    """From each held-out site of each split in turn, to the nearest site that it trains on."""
    tree, (owners, sites) = KDTree(points), splits.left_out()
    left_out = np.sort(owners * splits.n + sites)
    ends = np.cumsum([0, *map(len, splits.held_out)])
    distinct, place = np.unique(sites[: ends[-1]], return_inverse=True)
    apart, near = tree.query(points[distinct], range(1, min(_NEIGHBOURS_TRIED, splits.n) + 1))
    chords, pending = np.empty(ends[-1]), np.arange(ends[-1])
    for rank in range(near.shape[1]):
        chords[pending] = apart[place[pending], rank]
        pairs = owners[pending] * splits.n + near[place[pending], rank]
        pending = pending[left_out.take(left_out.searchsorted(pairs), mode="clip") == pairs]
    for split in np.unique(owners[pending]):
        deep = pending[slice(*pending.searchsorted(ends[split : split + 2]))]
        gone = np.r_[splits.held_out[split], splits.buffers[split]]
        if (len(gone) + 1) * len(deep) > splits.n:
            chords[deep] = KDTree(points[splits.training(split)]).query(points[sites[deep]])[0]
        else:
            further, others = tree.query(points[sites[deep]], len(gone) + 1)
            chords[deep] = np.where(np.isin(others, gone), np.inf, further).min(axis=1)
    return to_arc(chords, radius)


def east_and_north(points: Float[np.ndarray, "n d"], radius: float | None) -> np.ndarray:
    """Offsets from the south-west corner of the sites' bounding box.

    On a sphere they are in radians, and the box starts after the widest gap in longitude, so
    sites on both sides of the date line stay together.
    """
    if radius is not None:
        x, y, z = points.T
        longitude = np.arctan2(y, x)
        ordered = np.sort(longitude)
        west = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - 2 * np.pi))]
        points = np.column_stack([(longitude - west) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))])
    return points - points.min(axis=0)
