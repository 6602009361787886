"""The sites that each site, or each target, is conditioned on."""

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

Points = Float[np.ndarray, "n d"]

SURROUNDING = 3
"""Sites that a target is kriged from, for each neighbour of Vecchia's approximation."""

_QUERIES_AT_ONCE = 2**15
_RINGS = np.array([1.2, 2.0, 4.0])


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


def _level_axes(up: Float[np.ndarray, "m 3"]) -> Float[np.ndarray, "m 2 3"]:
    """Two unit vectors at right angles to `up` and to each other."""
    up = up / np.linalg.norm(up, axis=1, keepdims=True)
    first = np.cross(up, np.eye(3)[np.abs(up).argmin(1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(up, first)], 1)


def surrounding(
    tree: KDTree, targets: Points, count: int, centre: Float[np.ndarray, " d"]
) -> Int[np.ndarray, "m count"]:
    """`count` distinct sites about each target, from which to krige it; the nearest come first.

    The nearest sites alone serve badly in a gap, where they all lie on one stretch of its edge.
    So three in eight are the nearest, and the rest are those nearest to points on three rings
    beyond them. In a wide gap that cuts the excess over exact kriging's squared error about
    fourfold, for an exponential correlation.

    Args:
        centre: of the globe, if the points have three dimensions.
    """
    if len(targets) > _QUERIES_AT_ONCE // 4:
        halves = np.array_split(targets, 2)
        return np.concatenate([surrounding(tree, half, count, centre) for half in halves])
    (m, d), spokes = targets.shape, 5 * count // (8 * len(_RINGS))
    inner = count - spokes * len(_RINGS)
    distances, nearest = tree.query(targets, range(1, count + 1))
    turns = np.add.outer(np.arange(len(_RINGS)) / 2, np.arange(spokes)) / max(spokes, 1)
    rings = np.ravel(_RINGS[:, None] * np.exp(2j * np.pi * turns))
    axes = np.eye(2) if d == 2 else _level_axes(targets - centre)
    offsets = distances[:, inner - 1, None, None] * (np.c_[rings.real, rings.imag] @ axes)
    outer = tree.query(targets[:, None] + offsets)[1].reshape(m, -1)
    candidates = np.hstack([nearest[:, :inner], outer, nearest[:, inner:]])
    order = np.argsort(candidates, axis=1, kind="stable")
    new = np.empty(candidates.shape, bool)
    firsts = np.diff(np.take_along_axis(candidates, order, 1), prepend=-1) != 0
    np.put_along_axis(new, order, firsts, 1)
    return candidates[new & (new.cumsum(1) <= count)].reshape(m, count)
