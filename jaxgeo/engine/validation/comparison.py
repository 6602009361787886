"""Compare models on the same splits: paired differences, stacking weights and a verdict."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxgeo.engine.validation.summary import Summary

_STANDARD_ERRORS = 2.0
# Summed over the sites, a smaller difference is one at which the standard error is known to
# mislead (Sivula, Magnusson, Matamoros and Vehtari 2020).
_LEAST_TOTAL_DIFFERENCE = 4.0


class Standing(NamedTuple):
    """One model against the best.

    Attributes:
        difference: its mean log score less the best's.
        se: of that difference under other splits and seeds; `se_data`, under other data.
        worse: whether the data show that it predicts worse.
        weight: its share in the mixture of the models that predicts best.
    """

    model: str
    difference: float
    se: float
    se_data: float
    worse: bool
    weight: float


def data_error(differences: Float[np.ndarray, " n"], shares: Float[np.ndarray, " n"]) -> float:
    """The standard error of Σ share·difference, were the sites' differences independent."""
    used = shares > 0
    differences, shares, count = differences[used], shares[used], used.sum()
    if count < 2:
        return np.nan
    centred = differences - np.average(differences, weights=shares)
    return float(np.sqrt(((shares * centred) ** 2).sum() * count / (count - 1)))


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


def compare(summaries: Mapping[str, Summary]) -> list[Standing]:
    """The models whose log score is finite, best first."""
    scores = {name: summary.series("log_score") for name, summary in summaries.items()}
    finite = [name for name in scores if np.isfinite(scores[name].estimate)]
    names = sorted(finite, key=lambda name: scores[name].estimate)
    if not names:
        return []
    best, weights = (
        summaries[names[0]],
        stacking_weights(np.array([scores[n].values for n in names])),
    )
    shares = best.times_held_out / len(best.splits)
    standings = [Standing(names[0], 0.0, 0.0, 0.0, False, weights[0])]
    for name, weight in zip(names[1:], weights[1:], strict=True):
        gap = scores[name].less(scores[names[0]])
        se_data = data_error(summaries[name].contributions() - best.contributions(), shares)
        noise = np.hypot(se_data, gap.se_mcmc)
        total = gap.estimate / shares.sum() * np.count_nonzero(shares)
        worse = bool(gap.estimate > _STANDARD_ERRORS * noise and total > _LEAST_TOTAL_DIFFERENCE)
        standings.append(Standing(name, gap.estimate, gap.se, se_data, worse, weight))
    return standings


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
