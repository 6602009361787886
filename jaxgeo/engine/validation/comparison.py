"""Compare candidates on the same splits: paired differences, stacking weights and a verdict."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxgeo.core.estimators.averages import Series
from jaxgeo.engine.validation.data_error import DataError

LOG_SCORES = ("log_score", "site_log_score")
_STANDARD_ERRORS = 2.0
# Summed over the sites, a smaller difference in log score is one at which the standard error is
# known to mislead (Sivula, Magnusson, Matamoros and Vehtari 2020).
_LEAST_TOTAL_DIFFERENCE = 4.0


class Contender(NamedTuple):
    """One candidate under the score that ranks.

    Attributes:
        parts: each held-out site's part in that score.
    """

    series: Series
    parts: Float[np.ndarray, " sites"]


class Standing(NamedTuple):
    """One candidate against the best.

    Attributes:
        difference: its mean score less the best's.
        se: of that difference under other splits and seeds; `se_data`, under other data.
        worse: whether the data show that it predicts worse.
        weight: its share in the mixture of the candidates that predicts best.
    """

    model: str
    difference: float
    se: float
    se_data: float
    worse: bool
    weight: float = np.nan


def stacking_weights(
    log_scores: Float[np.ndarray, "models splits"],
) -> Float[np.ndarray, " models"]:
    """The mixture with the best mean log score (Yao and others 2018), by fixed-point iteration."""
    densities = np.exp(log_scores.min(0) - log_scores)
    weights = np.full(len(densities), 1 / len(densities))
    for _ in range(20_000):
        slopes = (densities / (weights @ densities)).mean(1)
        weights *= slopes
        if slopes.max() < 1 + 1e-7:  # this bounds the distance from the best score
            break
    return weights


def least_squares_weights(
    errors: Float[np.ndarray, "models predictions"],
) -> Float[np.ndarray, " models"]:
    """The weighted mean of the predictions with the least squared error.

    The non-negative v that minimises ‖Ev‖² + (Σv − 1)² is a multiple of those weights.
    """
    from scipy.optimize import nnls

    scaled = errors / (np.linalg.norm(errors, axis=1).min() or 1)
    system = np.vstack([scaled.T, np.ones(len(errors))])
    weights = nnls(system, np.r_[np.zeros(errors.shape[1]), 1])[0]
    return weights / weights.sum()


def critical_value(count: int) -> float:
    """Two standard errors for two candidates. With more, every pair shares that chance of error."""
    pairs = max(count * (count - 1) // 2, 1)
    return -NormalDist().inv_cdf(NormalDist().cdf(-_STANDARD_ERRORS) / pairs)


def _in_nats(score: str, value: float, best: float, weight: float) -> float:
    """A difference as log score a site. Other scores count as a change in the errors' scale."""
    if score in LOG_SCORES:
        return (value - best) / weight
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(np.divide(value, best)) / (2 if score in ("mse", "mspe") else 1)


def compare(
    contenders: Mapping[str, Contender],
    score: str,
    weights: Float[np.ndarray, " sites"],
    data_error: DataError,
) -> list[Standing]:
    """The candidates whose score is finite, best first. A mean score is `weights` @ `parts`."""
    finite = [name for name, each in contenders.items() if np.isfinite(each.series.estimate)]
    names = sorted(finite, key=lambda name: contenders[name].series.estimate)
    standings, leads = {name: Standing(name, 0.0, 0.0, 0.0, False) for name in names[:1]}, {}
    for name in names[1:]:
        best, other = contenders[names[0]], contenders[name]
        gap, se_data = other.series.less(best.series), data_error(other.parts - best.parts, weights)
        standings[name] = Standing(name, gap.estimate, gap.se, se_data, False)
        nats = _in_nats(score, other.series.estimate, best.series.estimate, weights.sum())
        if nats * len(weights) > _LEAST_TOTAL_DIFFERENCE and np.isfinite(se_data):
            leads[name] = gap.estimate / max(math.hypot(se_data, gap.se_mcmc), 1e-12 * gap.estimate)
    # The clearest loser goes first, and those that are gone no longer raise the bar.
    for gone, name in enumerate(sorted(leads, key=leads.__getitem__, reverse=True)):
        if not leads[name] > critical_value(len(names) - gone):
            break
        standings[name] = standings[name]._replace(worse=True)
    return list(standings.values())


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def verdict(standings: list[Standing], shaky: list[str]) -> str:
    """In plain words. `shaky` names the models with unreliable splits or chains."""
    if len(standings) < 2:
        text = "There is no second model to compare with."
    else:
        best, *others = standings
        tied, beaten = ([s.model for s in others if s.worse is worse] for worse in (False, True))
        if not tied:
            text = f"{best.model} predicts best: its lead is more than chance in the data explains."
        else:
            text = (
                f"The data cannot tell {_listed([best.model, *tied])} apart. {best.model} scores "
                "best here, but its lead is small enough to be chance."
            )
            if beaten:
                text += f" It does predict better than {_listed(beaten)}."
    if shaky:
        text += f" Take care: some results for {_listed(shaky)} are unreliable; see the warnings."
    return text
