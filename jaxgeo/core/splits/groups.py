"""Groups of sites that are held out together. Site i is in group `groups[i]`, numbered from 0."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from jaxgeo.core.splits.splits import Splits, Strata

Labels = Int[np.ndarray, " n"]


def members(groups: Labels) -> list[np.ndarray]:
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


def joined(first: Labels, second: Labels) -> Labels:
    """The finest groups that part no group of either kind."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    n = len(first)
    graph = coo_array((np.ones(n), (first, n + second)), shape=(2 * n, 2 * n))
    return np.unique(connected_components(graph, directed=False)[1][first], return_inverse=True)[1]


def group_means(points: Float[np.ndarray, "n d"], groups: Labels) -> Float[np.ndarray, "groups d"]:
    sizes = np.bincount(groups)
    return np.reshape([np.bincount(groups, x) / sizes for x in points.T], (-1, len(sizes))).T


def central_sites(points: Float[np.ndarray, "n d"], groups: Labels) -> Int[np.ndarray, " groups"]:
    """The member of each group that is nearest to its mean."""
    off_centre = np.linalg.norm(points - group_means(points, groups)[groups], axis=1)
    order = np.lexsort((off_centre, groups))
    return order[np.unique(groups[order], return_index=True)[1]]


def group_strata(strata: Strata, groups: Labels) -> Strata:
    """Each group is in the stratum of most of its sites."""
    commonest = [np.bincount(strata.labels[sites]).argmax() for sites in members(groups)]
    used, labels = np.unique(commonest, return_inverse=True)
    return Strata(labels, tuple(strata.names[label] for label in used))


def splits_of_groups(splits: Splits, groups: Labels) -> Splits:
    """Turn splits of the groups into splits of their sites."""
    sites = members(groups)
    held_out = [np.concatenate([sites[group] for group in held]) for held in splits.held_out]
    return Splits.unbuffered(len(groups), held_out, splits.units)


def without_mates(splits: Splits, groups: Labels) -> Splits:
    """Add to each buffer the training sites that share a group with a held-out one."""
    sites = members(groups)
    buffers = [
        np.setdiff1d(np.concatenate([buffer, *(sites[g] for g in np.unique(groups[held]))]), held)
        for held, buffer in zip(splits.held_out, splits.buffers, strict=True)
    ]
    return replace(splits, buffers=tuple(buffers))


def trains_on_mates(splits: Splits, groups: Labels) -> bool:
    """Whether any split trains on a site of a group that it scores."""
    sizes = np.bincount(groups)
    return sizes.max() > 1 and any(
        np.isin(groups[buffer], groups[held]).sum() + len(held)
        < sizes[np.unique(groups[held])].sum()
        for held, buffer in zip(splits.held_out, splits.buffers, strict=True)
    )
