"""Rank-normalised split R-hat and bulk effective sample size (Vehtari and others 2021).

These run on the host: they take milliseconds there, and compiling them would take seconds.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

Draws = Float[np.ndarray, "chains draws"]
MOST_RHAT = 1.05
LEAST_ESS = 100


def _halves(draws: Draws) -> Draws:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Draws) -> Draws:
    _, which, ties = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    return ndtri((ranks - 0.375) / (draws.size + 0.25))[which].reshape(draws.shape)


def _plain_rhat(draws: Draws) -> float:
    within, length = draws.var(1, ddof=1).mean(), draws.shape[1]
    return np.sqrt(1 - 1 / length + draws.mean(1).var(ddof=1) / within) if within else np.inf


def rhat(draws: Draws) -> float:
    """The larger of the values for the location and for the spread."""
    halves = _halves(draws)
    folded = np.abs(halves - np.median(halves))
    return max(_plain_rhat(_normal_scores(halves)), _plain_rhat(_normal_scores(folded)))


def ess(draws: Draws) -> float:
    """By Geyer's initial monotone sequence of autocorrelations."""
    scores = _normal_scores(_halves(draws))
    length = scores.shape[1]
    spectrum = np.abs(np.fft.rfft(scores - scores.mean(1, keepdims=True), 2 * length)) ** 2
    covariance = np.fft.irfft(spectrum.mean(0))[:length] / length
    pooled = covariance[0] + scores.mean(1).var(ddof=1)
    correlation = 1 - (covariance[0] * length / (length - 1) - covariance) / pooled
    correlation[0] = 1
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0)).sum() - 1
    return scores.size / max(time, 1 / np.log10(scores.size))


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
    chains, draws = next(iter(params.values())).shape[:2]
    columns = np.concatenate([a.reshape(chains, draws, -1) for a in params.values()], -1)
    varying = [column for column in np.moveaxis(columns, -1, 0) if np.ptp(column) > 0]
    return Convergence(
        float(max(map(rhat, varying), default=1.0)),
        float(min(map(ess, varying), default=chains * draws)),
    )
