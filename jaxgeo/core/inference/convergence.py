"""Rank-normalised split R-hat and bulk effective sample size (Vehtari and others 2021).

The commands run these on NumPy arrays, where they take milliseconds and compile nothing.
"""

import math
from collections.abc import Mapping
from importlib import import_module
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxgeo.core.numerics.arrays import AnyArray, namespace

Draws = Float[AnyArray, "chains draws"]
MOST_RHAT = 1.05
LEAST_ESS = 100
MOST_DIVERGENT_SHARE = 0.01
MOST_ROUNDING = 2e-3


def _halves(draws: Draws) -> Draws:
    half = draws.shape[1] // 2
    return namespace(draws).concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Draws) -> Draws:
    xp = namespace(draws)
    ordered = xp.sort(draws.ravel())
    ranks = (xp.searchsorted(ordered, draws) + xp.searchsorted(ordered, draws, "right") + 1) / 2
    special = import_module("scipy.special" if xp is np else "jax.scipy.special")
    return special.ndtri((ranks - 0.375) / (draws.size + 0.25))


def _plain_rhat(draws: Draws) -> AnyArray:
    xp, within, length = namespace(draws), draws.var(1, ddof=1).mean(), draws.shape[1]
    ratio = draws.mean(1).var(ddof=1) / xp.where(within > 0, within, 1)
    return xp.where(within > 0, xp.sqrt(1 - 1 / length + ratio), np.inf)


def rhat(draws: Draws) -> AnyArray:
    """The larger of the values for the location and for the spread."""
    xp, halves = namespace(draws), _halves(draws)
    folded = abs(halves - xp.median(halves))
    return xp.maximum(_plain_rhat(_normal_scores(halves)), _plain_rhat(_normal_scores(folded)))


def ess(draws: Draws) -> AnyArray:
    """By Geyer's initial monotone sequence of autocorrelations."""
    xp, scores = namespace(draws), _normal_scores(_halves(draws))
    length = scores.shape[1]
    spectrum = abs(xp.fft.rfft(scores - scores.mean(1, keepdims=True), 2 * length)) ** 2
    covariance = xp.fft.irfft(spectrum.mean(0))[:length] / length
    pooled = covariance[0] + scores.mean(1).var(ddof=1)
    correlation = 1 - (covariance[0] * length / (length - 1) - covariance) / pooled
    correlation = xp.where(np.arange(length) == 0, 1, correlation)
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(1)
    time = 2 * xp.minimum.accumulate(xp.maximum(pairs, 0)).sum() - 1
    return scores.size / xp.maximum(time, 1 / math.log10(scores.size))


def worst_case(params: Mapping[str, AnyArray]) -> tuple[AnyArray, AnyArray]:
    """The largest R-hat and the smallest effective size, over all the parameters that vary."""
    xp, (chains, draws) = namespace(*params.values()), next(iter(params.values())).shape[:2]
    columns = xp.concatenate([a.reshape(chains, draws, -1) for a in params.values()], -1)
    columns, varies = xp.moveaxis(columns, -1, 0), xp.ptp(columns, (0, 1)) > 0
    if xp is np:
        rhats, sizes = (np.array(list(map(f, columns[varies]))) for f in (rhat, ess))
    else:
        rhats = xp.where(varies, jax.vmap(rhat)(columns), 0).astype(columns.dtype)
        sizes = xp.where(varies, jax.vmap(ess)(columns), np.inf).astype(columns.dtype)
    return (
        xp.where(varies.any(), rhats.max(initial=0), 1),
        xp.where(varies.any(), sizes.min(initial=np.inf), chains * draws),
    )


class Convergence(NamedTuple):
    """The worst values over all the parameters that vary."""

    rhat_max: float
    ess_min: float

    def problems(self) -> list[str]:
        if self.rhat_max <= MOST_RHAT and self.ess_min >= LEAST_ESS:
            return []
        return [
            f"the chains have not converged (R-hat {self.rhat_max:.2f}, effective sample size "
            f"{self.ess_min:.0f}); raise --draws, or try another --sampler"
        ]


def diagnose(params: Mapping[str, np.ndarray], *, moved: bool = True) -> Convergence:
    if not moved:
        return Convergence(np.inf, 0.0)
    return Convergence(*map(float, worst_case(params)))
