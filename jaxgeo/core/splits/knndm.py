"""K-fold nearest neighbour distance matching (Linnenbrink and others 2024).

Sites are clustered ever more finely, and each clustering is dealt to the folds along the sites'
first principal component. The folds kept are those whose distances from a held-out site to the
nearest training site are closest, in Wasserstein distance, to those from the map to the sites.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from jaxgeo.core.progress import announce
from jaxgeo.core.spatial.distance import to_arc
from jaxgeo.core.splits.groups import group_means
from jaxgeo.core.splits.splits import Splits

_CLUSTERINGS = 100
_MOST_IN_TREE = 2000  # Ward's tree takes memory in the square of this
_MOST_MEASURED = 2000
_MOST_LISTED = 1000  # of each measured site's neighbours
_LEVEL = 0.05


def knndm_splits(
    rng: np.random.Generator,
    points: Float[np.ndarray, "n d"],
    radius: float | None,
    wanted: Float[np.ndarray, " m"],
    groups: Int[np.ndarray, " n"],
    folds: int,
    largest: int | None = None,
) -> Splits:
    """One partition that keeps each group whole; a random one unless the sites are clustered.

    No fold of clusters holds more than half the sites, or more than `largest`.
    """
    n, centres, wanted = len(points), group_means(points, groups), np.sort(wanted)
    best = (rng.permutation(len(centres)) % folds)[groups]
    measured = rng.permutation(n)[:_MOST_MEASURED]
    if _closer(to_arc(KDTree(centres).query(centres, [2])[0][:, 0], radius), wanted):
        centred, least = points - points.mean(0), np.inf
        along = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
        largest = min(largest or n, -(-n // 2))
        near = KDTree(points).query(points[measured], min(largest, _MOST_LISTED) + 1)
        for clusters in _clusterings(rng, centres, folds):
            dealt = _deal(clusters[groups], along, folds)
            sizes = np.bincount(dealt, minlength=folds)
            if sizes.min() > 0 and sizes.max() <= largest:
                found = to_arc(_to_other_folds(points, dealt, measured, *near), radius)
                if (gap := wasserstein(found, wanted)) < least:
                    best, least = dealt, gap
    return Splits.unbuffered(n, [np.flatnonzero(best == fold) for fold in range(folds)])


def _excess(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pooled values, and by how much the first distribution function is higher at each."""
    pooled = np.sort(np.concatenate([first, second]))
    above, below = (np.sort(a).searchsorted(pooled, "right") / len(a) for a in (first, second))
    return pooled, above - below


def wasserstein(first: Float[np.ndarray, " n"], second: Float[np.ndarray, " m"]) -> float:
    """The area between two samples' distribution functions."""
    pooled, excess = _excess(first, second)
    return float(np.abs(excess[:-1]) @ np.diff(pooled))


def _closer(spacings: np.ndarray, wanted: np.ndarray) -> bool:
    """The one-sided Kolmogorov–Smirnov test, in its large-sample form."""
    size = 1 / (1 / len(spacings) + 1 / len(wanted))
    return bool(np.exp(-2 * size * _excess(spacings, wanted)[1].max() ** 2) < _LEVEL)


def _clusterings(rng: np.random.Generator, centres: np.ndarray, folds: int) -> Iterator[np.ndarray]:
    """Cuts of Ward's tree.

    Of many sites, the tree holds a sample, and the others go with the nearest of those. Finer
    clusters than it has are the cells around ever more random sites.
    """
    from scipy.cluster.hierarchy import fcluster, ward

    n = len(centres)
    seeds = centres[rng.permutation(n)] if n > _MOST_IN_TREE else centres
    tree, leaf = ward(seeds[:_MOST_IN_TREE]), KDTree(seeds[:_MOST_IN_TREE]).query(centres)[1]
    counts = np.unique(np.geomspace(folds, max(folds, n - 2), _CLUSTERINGS).round().astype(int))
    tree[:, 2] = np.arange(len(tree))  # Tied heights, as on a grid, would skip some counts.
    for done, count in enumerate(counts):
        announce("Matching folds to the map" if n > _MOST_IN_TREE else None, done, len(counts))
        if count < _MOST_IN_TREE:
            yield fcluster(tree, count, "maxclust")[leaf]
        else:
            yield KDTree(seeds[:count], balanced_tree=False).query(centres)[1]


def _deal(clusters: np.ndarray, along: np.ndarray, folds: int) -> Int[np.ndarray, " n"]:
    """A cluster as large as a fold gets its own, and the rest are dealt in turn."""
    _, clusters, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    order = np.argsort(np.bincount(clusters, along) / sizes, kind="stable")
    large = sizes[order] * folds >= len(clusters)
    taken, fold = large.sum(), np.empty(len(sizes), np.intp)
    fold[order[large]] = np.arange(taken)
    fold[order[~large]] = taken + np.arange(len(sizes) - taken) % max(folds - taken, 1)
    return fold[clusters]


def _to_other_folds(
    points: np.ndarray, fold: np.ndarray, sites: np.ndarray, chords: np.ndarray, near: np.ndarray
) -> np.ndarray:
    """From each of `sites` to the nearest outside its fold. `near` lists its first neighbours."""
    nearest = np.where(fold[near] != fold[sites, None], chords, np.inf).min(axis=1)
    deep = np.isinf(nearest)
    for each in range(fold.max() + 1) if deep.any() else ():
        others = deep & (fold[sites] != each)
        found = KDTree(points[fold == each], balanced_tree=False).query(points[sites[others]])[0]
        nearest[others] = np.minimum(nearest[others], found)
    return nearest
