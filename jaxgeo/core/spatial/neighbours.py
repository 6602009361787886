"""The sites that each site, or each target, is conditioned on."""

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

Points = Float[np.ndarray, "n d"]

_QUERIES_AT_ONCE = 2**15


def shuffled(n: int) -> Int[np.ndarray, " n"]:
    """The order of Vecchia's approximation, the same at every call.

    A random order is nearly as good as the maximin one, and far better than a sweep along an axis
    (Guinness 2018).
    """
    return np.random.default_rng(0).permutation(n)


def search_tree(points: Points) -> KDTree:
    """Its `indices` list the points so that consecutive ones are near each other."""
    return KDTree(points, balanced_tree=False, compact_nodes=False)


def earlier_neighbours(points: Points, count: int, start: int = 0) -> Int[np.ndarray, "m count"]:
    """The nearest `count` points before each point from `start` on; −1 where there are too few.

    Points are taken in stages that add a half. Most of a point's nearest in a stage's tree then
    come before it, and the few points that find too few ask again for more.
    """
    n, first = len(points), start
    found = np.full((n - first, count), -1, np.int32)
    while (start := max(start, 1)) < n:
        stop = min(start + start // 2 + count, n)
        tree = search_tree(points[:stop])
        stage = tree.indices[tree.indices >= start]  # near points in turn keep the tree in cache
        for pending in np.split(stage, range(_QUERIES_AT_ONCE, len(stage), _QUERIES_AT_ONCE)):
            asked = count + count // 2 + 2
            while pending.size:
                nearest = tree.query(points[pending], range(1, min(asked, stop) + 1))[1]
                earlier = nearest < pending[:, None]
                rank = earlier.cumsum(1, np.int32) - 1
                sites, columns = np.nonzero(earlier & (rank < count))
                found[pending[sites] - first, rank[sites, columns]] = nearest[sites, columns]
                pending, asked = pending[rank[:, -1] + 1 < np.minimum(pending, count)], 2 * asked
        start = stop
    return found
