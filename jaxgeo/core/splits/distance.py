"""The distance prior, which spreads the training set over the region.

The first training site is uniform. Each next one is drawn with probability proportional to its
distance from the nearest already chosen, and the sites left at the end are held out. Once only
duplicates of chosen sites remain, the draws are uniform. Both methods here are exact.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from jaxtyping import Bool, Float, PRNGKeyArray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from jaxgeo.core.errors import InputError
from jaxgeo.core.progress import announce
from jaxgeo.core.random import host_rng
from jaxgeo.core.spatial.distance import to_arc
from jaxgeo.core.splits.geometry import to_chord
from jaxgeo.core.splits.splits import Splits

MOST_SITES_TIMES_SPLITS = 50_000_000
_MOST_SITES_ONE_AT_A_TIME = 700
_CHUNK_ELEMENTS = 2**15


def distance_splits(
    key: PRNGKeyArray | int,
    points: Float[np.ndarray, "n d"],
    radius: float | None,
    size: int,
    count: int,
) -> Splits:
    """Hold out the `size` sites that the training set reaches last."""
    n = len(points)
    if n * count > MOST_SITES_TIMES_SPLITS:
        raise InputError(
            f"The distance prior builds each training set site by site, and allows at most "
            f"{MOST_SITES_TIMES_SPLITS // n} splits of {n} sites. Ask for fewer --splits, or use "
            f"another --split-prior."
        )
    method = one_at_a_time if n <= _MOST_SITES_ONE_AT_A_TIME else in_batches
    held_out = []
    for sites in method(host_rng(key), points, radius, size, count):
        held_out.append(sites)
        announce("Drawing splits" if n * count > 10**6 else None, len(held_out), count)
    return Splits.unbuffered(n, held_out, np.arange(count))


def one_at_a_time(
    rng: np.random.Generator, points: np.ndarray, radius: float | None, size: int, count: int
) -> Iterator[np.ndarray]:
    """The definition itself, for many splits abreast: O(n²) time a split."""
    n = len(points)
    # A floor far below any real distance makes duplicates come last, in a uniform order.
    floor = 1e-100
    chunk = max(1, _CHUNK_ELEMENTS // n)
    for start in range(0, count, chunk):
        splits = np.arange(min(chunk, count - start))
        gaps = np.full((len(splits), n), np.inf)
        newest = rng.integers(n, size=len(splits))
        for _ in range(n - size):
            reach = to_arc(cdist(points[newest], points), radius)
            np.minimum(gaps, reach + floor, out=gaps)
            gaps[splits, newest] = 0
            totals = np.cumsum(gaps, axis=1)
            newest = np.argmax(totals > rng.random((len(splits), 1)) * totals[:, -1:], axis=1)
        yield from np.nonzero(gaps)[1].reshape(-1, size)


def in_batches(
    rng: np.random.Generator, points: np.ndarray, radius: float | None, size: int, count: int
) -> Iterator[np.ndarray]:
    """Rejection sampling of many sites a step: O(n log² n) time a split."""
    nearby_together = KDTree(points).indices
    points = points[nearby_together]
    for _ in range(count):
        yield nearby_together[_last_reached(rng, points, radius, size)]


def _last_reached(
    rng: np.random.Generator, points: np.ndarray, radius: float | None, size: int
) -> np.ndarray:
    n = len(points)
    left, gaps = np.arange(n), np.full(n, np.inf)
    newest = rng.integers(n, size=1)
    while True:
        tree = _quick_tree(points[left[newest]])
        left, gaps = np.delete(left, newest), np.delete(gaps, newest)
        if len(left) == size:
            return left
        gaps = np.minimum(gaps, to_arc(tree.query(points[left])[0], radius))
        if not gaps.any():
            return rng.choice(left, size, replace=False)
        chance = gaps / gaps.sum()
        batch = int(min(8 * (n - len(left)) + 32, 1 + 1 / (chance @ chance)))
        proposed = rng.choice(len(left), batch, p=chance)
        clearance = to_chord(gaps[proposed] * rng.random(batch), radius)
        newest = proposed[_accepted(points[left[proposed]], clearance)][: len(left) - size]


def _accepted(proposals: np.ndarray, clearance: np.ndarray) -> Bool[np.ndarray, " batch"]:
    """Accept, in order, each proposal that has no accepted one within its clearance.

    Proposals come in proportion to the gaps before the batch, and a clearance is uniform up to
    that gap. So one is accepted with probability (gap now)/(gap before), as rejection requires.
    """
    near = _quick_tree(proposals).query_ball_point(proposals, clearance, return_sorted=False)
    later = np.repeat(np.arange(len(near)), list(map(len, near)))
    earlier = np.fromiter(chain.from_iterable(near), np.intp, len(later))
    earlier, later = earlier[earlier < later], later[earlier < later]
    accepted = np.ones(len(near), dtype=bool)
    while True:
        # A verdict depends on earlier ones alone, so this settles from the front.
        unblocked = np.bincount(later[accepted[earlier]], minlength=len(near)) == 0
        if np.array_equal(unblocked, accepted):
            return accepted
        accepted = unblocked


def _quick_tree(points: np.ndarray) -> KDTree:
    return KDTree(points, balanced_tree=False, compact_nodes=False)
