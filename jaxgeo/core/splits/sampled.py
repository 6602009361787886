"""Split priors that draw each held-out set directly: uniform, stratified and intensity-weighted."""

import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from jaxgeo.core.random import host_rng
from jaxgeo.core.splits.geometry import neighbour_distance
from jaxgeo.core.splits.splits import Splits, Strata

_INTENSITY_NEIGHBOURS = 5


def uniform_splits(key: PRNGKeyArray | int, n: int, size: int, count: int) -> Splits:
    """Every subset of `size` sites is equally likely."""
    rng = host_rng(key)
    held_out = (rng.choice(n, size, replace=False, shuffle=False) for _ in range(count))
    return Splits.unbuffered(n, held_out, np.arange(count))


def stratified_splits(
    key: PRNGKeyArray | int, strata: Strata, sizes: Int[np.ndarray, " strata"], count: int
) -> Splits:
    """Hold out `sizes[k]` sites of stratum k, uniformly."""
    rng = host_rng(key)
    groups = [(np.flatnonzero(strata.labels == k), size) for k, size in enumerate(sizes)]
    held_out = (
        np.concatenate([rng.choice(*group, replace=False, shuffle=False) for group in groups])
        for _ in range(count)
    )
    return Splits.unbuffered(len(strata.labels), held_out, np.arange(count), strata)


def sparseness(points: Float[np.ndarray, "n d"]) -> Float[np.ndarray, " n"]:
    """The area that each site stands for, up to a constant: one over the local intensity.

    It is the disc out to the fifth nearest location, shared among the sites at one location.
    The squared chord is proportional to that disc's area on a sphere too.
    """
    places, place, sharing = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    if len(places) == 1:
        return np.ones(len(points))
    reach = neighbour_distance(places, min(_INTENSITY_NEIGHBOURS, len(places) - 1))
    return (reach**2 / sharing)[place]


def inclusion_probabilities(weights: Float[np.ndarray, " n"], size: int) -> np.ndarray:
    """Probabilities that sum to `size`, in proportion to `weights` except where capped at 1."""
    certain = np.zeros(len(weights), dtype=bool)
    while True:
        scale = (size - certain.sum()) / weights[~certain].sum()
        chance = np.where(certain, 1, weights * scale)
        if chance.max() <= 1:
            return chance
        certain |= chance > 1


def weighted_splits(
    key: PRNGKeyArray | int, weights: Float[np.ndarray, " n"], size: int, count: int
) -> Splits:
    """Hold out each site with probability proportional to its weight.

    Systematic sampling in a random order meets those probabilities exactly, which drawing one
    site after another does not.
    """
    rng = host_rng(key)
    chance = inclusion_probabilities(weights, size)

    def draw() -> np.ndarray:
        order = rng.permutation(len(chance))
        ends = np.cumsum(chance[order])[:-1]
        return order[np.searchsorted(ends, rng.random() + np.arange(size), side="right")]

    return Splits.unbuffered(len(chance), (draw() for _ in range(count)), np.arange(count))
