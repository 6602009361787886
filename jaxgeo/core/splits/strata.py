"""Strata from the sites' positions or from labels, and each one's share of a held-out set."""

from contextlib import suppress

import numpy as np
from jaxtyping import Float, Int

from jaxgeo.core.errors import InputError
from jaxgeo.core.splits.geometry import east_and_north
from jaxgeo.core.splits.splits import Strata

_KMEANS_STARTS = 10


def labelled_strata(values: np.ndarray) -> Strata:
    """One stratum for each distinct value, in ascending order."""
    distinct, labels = np.unique(values, return_inverse=True)
    whole = distinct.dtype.kind == "f" and all(value.is_integer() for value in distinct.tolist())
    return Strata(labels, tuple(str(int(value) if whole else value) for value in distinct))


def quadrant_strata(points: Float[np.ndarray, "n d"], radius: float | None) -> Strata:
    """Occupied quarters of the bounding box: 1 south-west, 2 north-west, 3 and 4 to the east."""
    offsets = east_and_north(points, radius)
    east, north = (offsets > offsets.max(axis=0) / 2).T
    return labelled_strata(1 + north + 2 * east)


def kmeans_strata(points: Float[np.ndarray, "n d"], radius: float | None, k: int) -> Strata:
    """The best of ten k-means++ clusterings, numbered from 1, west to east.

    The starts are fixed, so a stratum is the same place whatever the seed of the splits.
    """
    from scipy.cluster.vq import ClusterError, kmeans2

    rng = np.random.default_rng(0)
    centred = points - points.mean(axis=0)
    best, least = None, np.inf
    for _ in range(_KMEANS_STARTS if k <= len(np.unique(points, axis=0)) else 0):
        with suppress(ClusterError):
            centres, labels = kmeans2(centred, k, iter=30, minit="++", missing="raise", seed=rng)
            if (spread := np.sum((centred - centres[labels]) ** 2)) < least:
                best, least = labels, spread
    if best is None:
        raise InputError(f"The sites do not form {k} clusters. Ask for fewer k-means strata.")
    easting = np.bincount(best, east_and_north(points, radius)[:, 0]) / np.bincount(best)
    return labelled_strata(1 + np.argsort(np.argsort(easting))[best])


def allocate(sizes: Int[np.ndarray, " strata"], total: int) -> Int[np.ndarray, " strata"]:
    """Share `total` in proportion to `sizes`, at least one each, by largest remainders."""
    quota = total * sizes / sizes.sum()
    shares = np.maximum(1, quota.astype(int))
    while shares.sum() < total:
        shares[np.argmax(quota - shares)] += 1
    while shares.sum() > total:
        shares[np.argmax(np.where(shares > 1, shares - quota, -np.inf))] -= 1
    return shares
