"""Empirical variograms, covariograms, clouds and permutation envelopes."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxgeo.core.geostat.medians import grouped_medians
from jaxgeo.core.geostat.pairs import BinnedPairs, PairBlock
from jaxgeo.core.progress import announce

ESTIMATORS = ("classical", "cressie-hawkins", "median")
FEWEST_PERMUTATIONS = 39


class Variogram(NamedTuple):
    """One entry a bin; NaN where a bin has no pair."""

    pairs: Int[np.ndarray, " bins"]
    distance: Float[np.ndarray, " bins"]
    gamma: Float[np.ndarray, " bins"]
    covariance: Float[np.ndarray, " bins"]
    correlation: Float[np.ndarray, " bins"]


def _root_differences(
    pairs: BinnedPairs, values: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for block in pairs:
        yield block.bin, np.sqrt(np.abs(values[block.first] - values[block.second]))


def empirical_variogram(
    pairs: BinnedPairs, values: Float[np.ndarray, " n"], estimator: str = "classical"
) -> Variogram:
    """Estimate the semivariance from the differences d of the N pairs in each bin.

    classical: ½ mean(d²). cressie-hawkins: ½ mean(√|d|)⁴ / (0.457 + 0.494/N).
    median: ½ median(√|d|)⁴ / 0.457. The last two resist outliers (Cressie and Hawkins 1980).
    """
    values = np.asarray(values - values.mean(), np.float64)
    counts, sums = np.zeros(pairs.bins, np.int64), np.zeros((3, pairs.bins))
    for block in pairs:
        a, b = values[block.first], values[block.second]
        spread = (a - b) ** 2 if estimator == "classical" else np.sqrt(np.abs(a - b))
        counts += np.bincount(block.bin, minlength=pairs.bins)
        sums += [np.bincount(block.bin, x, pairs.bins) for x in (block.distance, spread, a * b)]
    size = np.where(counts > 0, counts, np.nan)
    distance, spread, covariance = sums / size
    if estimator == "classical":
        gamma = spread / 2
    elif estimator == "cressie-hawkins":
        gamma = spread**4 / 2 / (0.457 + 0.494 / size)
    else:
        gamma = grouped_medians(partial(_root_differences, pairs, values), counts) ** 4 / 2 / 0.457
    return Variogram(counts, distance, gamma, covariance, covariance / (values.var() or np.nan))


def permutation_envelope(
    rng: np.random.Generator,
    pairs: BinnedPairs,
    values: Float[np.ndarray, " n"],
    estimator: str,
    permutations: int,
) -> Float[np.ndarray, "2 bins"]:
    """Limits that hold each bin's semivariance with probability ≥ 95% if sites are exchangeable."""
    shuffled = []
    for done in range(permutations):
        shuffled.append(empirical_variogram(pairs, rng.permutation(values), estimator).gamma)
        announce("Permuting the sites", done + 1, permutations)
    rank = (permutations + 1) // (FEWEST_PERMUTATIONS + 1)
    return np.sort(shuffled, axis=0)[[rank - 1, -rank]]


def sample_pairs(rng: np.random.Generator, pairs: BinnedPairs, share: float) -> PairBlock:
    """Keep each pair with probability `share`, for a cloud."""
    blocks = []
    for block in pairs:
        kept = rng.random(len(block.bin)) < share
        blocks.append([column[kept] for column in block])
    return PairBlock(*map(np.concatenate, zip(*blocks, strict=True)))


def trend_residuals(
    y: Float[np.ndarray, " n"], design: Float[np.ndarray, "n p"]
) -> Float[np.ndarray, " n"]:
    """What ordinary least squares leaves of y."""
    basis, _ = np.linalg.qr(design)
    return y - basis @ (basis.T @ y)
