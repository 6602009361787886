"""Interpolators with no model and no variance, as baselines for kriging."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from jaxgeo.core.spatial.distance import to_arc

_ELEMENTS_PER_BLOCK = 2**20

Sites = Float[np.ndarray, "n d"]
Targets = Float[np.ndarray, "m d"]


def _blocks(targets: Targets, width: int) -> Iterator[Targets]:
    step = max(1, _ELEMENTS_PER_BLOCK // width)
    return (targets[start : start + step] for start in range(0, len(targets), step))


def inverse_distance(
    sites: Sites,
    y: Float[np.ndarray, " n"],
    targets: Targets,
    power: float = 2.0,
    neighbours: int | None = None,
    radius: float | None = None,
) -> Float[np.ndarray, " m"]:
    """Σ y d^-power / Σ d^-power; at a site, the mean of its data."""
    tree = KDTree(sites)
    means = []
    for block in _blocks(targets, neighbours or len(y)):
        if neighbours is None:
            chords, index = cdist(block, sites), slice(None)
        else:
            chords, index = tree.query(block, range(1, neighbours + 1))
        distance = to_arc(chords, radius)
        nearest = distance.min(axis=1, keepdims=True)
        # Relative to the nearest site, no power overflows.
        weights = np.divide(nearest, distance, out=np.ones_like(distance), where=distance > 0)
        weights **= power
        means.append((weights * y[index]).sum(axis=1) / weights.sum(axis=1))
    return np.concatenate(means)


def _merge_coincident(sites: Sites, y: np.ndarray) -> tuple[Sites, np.ndarray]:
    places, label = np.unique(sites, axis=0, return_inverse=True)
    return places, np.bincount(label.ravel(), y) / np.bincount(label.ravel())


def linear(sites: Sites, y: Float[np.ndarray, " n"], targets: Targets) -> Float[np.ndarray, " m"]:
    """Planes on the Delaunay triangles of planar sites; NaN outside their convex hull."""
    from scipy.interpolate import LinearNDInterpolator

    return LinearNDInterpolator(*_merge_coincident(sites, y))(targets)


def spline(
    sites: Sites, y: Float[np.ndarray, " n"], targets: Targets, neighbours: int | None = None
) -> Float[np.ndarray, " m"]:
    """The thin-plate spline through the data."""
    from scipy.interpolate import RBFInterpolator

    surface = RBFInterpolator(*_merge_coincident(sites, y), neighbors=neighbours)
    return np.concatenate([surface(block) for block in _blocks(targets, neighbours or len(y))])
