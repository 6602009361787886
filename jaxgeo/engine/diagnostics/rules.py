"""The rules that turn diagnostics into statements about sites. They need only NumPy."""

from collections.abc import Mapping
from statistics import NormalDist

import numpy as np
from jaxtyping import Bool, Float

FALSE_ALARM = 0.05
"""The chance, if the model is right, that any site in a data set is called an outlier."""

AFFORDABLE_KL = 0.5
"""The divergence between two normal posteriors that are one standard deviation apart."""

STRONG, SUBSTANTIAL = 0.1, 0.3


def thresholds(n: int) -> dict[str, float]:
    """Sizes of residual, by the name of the probability of exceeding each.

    The first is Chaloner and Brant's: n standard normals all stay below it 95 times in 100.
    """
    allowing_for_n = NormalDist().inv_cdf((1 + (1 - FALSE_ALARM) ** (1 / n)) / 2)
    return {"p_outlier": allowing_for_n, "p_outlier_2": 2.0, "p_outlier_075": 0.75}


def flagged(tail: Float[np.ndarray, " n"]) -> Bool[np.ndarray, " n"]:
    """Bonferroni's two-sided test, from the smaller tail of each leave-one-out predictive."""
    return tail < FALSE_ALARM / (2 * len(tail))


def evidence(savage_dickey: Float[np.ndarray, " n"]) -> np.ndarray:
    """How firmly the data say that a site's variance differs from the sill."""
    grades = np.array(["strong", "substantial", "none"])
    return grades[np.digitize(savage_dickey, [STRONG, SUBSTANTIAL])]


def pair_table(
    residuals: Float[np.ndarray, "s k"], rows: np.ndarray, limits: Mapping[str, float]
) -> dict[str, np.ndarray]:
    """For each pair of columns, the chance that both exceed each limit, and their correlation."""
    first, second = pairs = np.triu_indices(len(rows), 1)
    table = {"row": rows[first], "other_row": rows[second]}
    for name, limit in limits.items():
        beyond = (np.abs(residuals) > limit).astype(float)
        table[name] = (beyond.T @ beyond)[pairs] / len(residuals)
    return {**table, "correlation": np.atleast_2d(np.corrcoef(residuals.T))[pairs]}


def affordable_size(kl_total: Float[np.ndarray, " steps"]) -> int:
    """How many removals come before the curve first passes the limit."""
    return int(np.cumprod(kl_total <= AFFORDABLE_KL).sum())
