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
    tree, sites = KDTree(points), np.unique(np.concatenate(splits.held_out))
    found = tree.query(points[sites], range(1, min(_NEIGHBOURS_TRIED, splits.n) + 1))
    left_out, distances = np.zeros(splits.n, bool), []
    for held, buffer in zip(splits.held_out, splits.buffers, strict=True):
        left_out[held] = left_out[buffer] = True
        chords, near = (each[sites.searchsorted(held)] for each in found)
        chords = np.where(left_out[near], np.inf, chords).min(axis=1)
        if (deep := np.isinf(chords)).any():
            count = len(held) + len(buffer) + 1
            if count * deep.sum() > splits.n:
                chords[deep] = KDTree(points[~left_out]).query(points[held[deep]])[0]
            else:
                further, near = tree.query(points[held[deep]], count)
                chords[deep] = np.where(left_out[near], np.inf, further).min(axis=1)
        left_out[held] = left_out[buffer] = False
        distances.append(chords)
    return to_arc(np.concatenate(distances), radius)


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
