"""log Z(y_T, y_V) − log Z(y_T), where the plain mean of f(y_V | y_T, θ) is too heavy-tailed.

Where both posteriors came from the independence sampler, its proposals already estimate each
normalising constant. Otherwise Meng and Wong's (1996) bridge joins them, through as many
tempered posteriors as it takes for neighbours to overlap.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import log_expit, logsumexp

from jaxgeo.core.estimators.reducer import batch_error, batch_sums
from jaxgeo.core.estimators.reliability import TOLERANCE
from jaxgeo.core.models.interface import HeldOut
from jaxgeo.core.numerics.weights import efficiency
from jaxgeo.engine.sampling.chains import Chains

_LEAST_OVERLAP = 0.05  # of a possible 0.5; below this the stated error is itself unreliable
_AMPLE_OVERLAP = 0.2
_LEAST_EFFICIENCY = 0.3
_MOST_RUNGS = 10


class LogRatio(NamedTuple):
    """An estimate of the log of a ratio of normalising constants.

    Attributes:
        deviations: as in `Outcome`.
        joined: the two posteriors were connected by distributions that overlap.
    """

    value: float
    deviations: Float[np.ndarray, " batches"]
    joined: bool = True


def _log_mean(log_terms: np.ndarray, batches: int) -> LogRatio:
    log_terms = log_terms.astype(float).ravel()
    total = logsumexp(log_terms)
    shares = np.exp(log_terms - total) - 1 / log_terms.size
    return LogRatio(total - np.log(log_terms.size), np.asarray(batch_sums(shares, batches)))


def _quotient(top: LogRatio, bottom: LogRatio) -> LogRatio:
    return LogRatio(top.value - bottom.value, top.deviations - bottom.deviations)


def product(factors: Sequence[LogRatio]) -> LogRatio:
    values, deviations, joined = zip(*factors, strict=True)
    return LogRatio(sum(values), np.sum(deviations, axis=0), all(joined))


def from_proposals(excluded: Chains, included: Chains, batches: int) -> LogRatio | None:
    if excluded.log_ratios is None or included.log_ratios is None:
        return None
    return _quotient(
        _log_mean(included.log_ratios, batches), _log_mean(excluded.log_ratios, batches)
    )


def bridge(below: np.ndarray, above: np.ndarray, batches: int) -> tuple[LogRatio, float]:
    """The log ratio of two normalising constants, and how much the distributions overlap.

    Args:
        below: the log ratio of the two densities, at draws from the denominator's; `above`, at
            draws from the numerator's.
    """
    low, high = np.median(below) - 50, np.median(above) + 50
    for _ in range(60):
        middle = (low + high) / 2
        top, bottom = (_log_mean(log_expit(x), batches) for x in (below - middle, middle - above))
        low, high = (middle, high) if top.value > bottom.value else (low, middle)
        if high - low < 1e-6:
            break
    overlap = float(np.exp(top.value))
    return LogRatio(middle, _quotient(top, bottom).deviations, overlap >= _LEAST_OVERLAP), overlap


def from_weights(refitted: HeldOut, whole: HeldOut, batches: int) -> LogRatio | None:
    """Through a posterior given all the data, perhaps tempered; `None` if it is too far away.

    A split's importance weight is the ratio of its posterior to that one, with the left-out latent
    variables integrated out. So the two overlap far more than they do with those variables in.

    Args:
        refitted: the split under the refit's draws, and `whole` under the other's, at one α.
    """
    weights, numerators = whole.log_weight.astype(float), whole.log_weight + whole.log_scored
    trained, overlap = bridge(weights, refitted.log_weight.astype(float), batches)
    ratio = _quotient(_log_mean(numerators, batches), trained)
    close = overlap >= _wanted_overlap(ratio.deviations)
    return ratio if close and efficiency(numerators) >= _LEAST_EFFICIENCY else None


def _wanted_overlap(deviations: np.ndarray, tolerance: float = TOLERANCE) -> float:
    return _LEAST_OVERLAP if batch_error(deviations) <= tolerance else _AMPLE_OVERLAP


def _between(low: float, high: float, rungs: dict[float, np.ndarray]) -> float:
    """The heat halfway in thermodynamic length, if 1/sd of the log density is linear in heat."""
    spreads = [np.subtract(*np.quantile(rungs[heat], [0.8, 0.2])) + 1e-9 for heat in (low, high)]
    root = np.clip(np.sqrt(spreads[1] / spreads[0]), 1e-4, 1)
    return float(low + (high - low) * root / (1 + root))


def climb(
    rungs: dict[float, np.ndarray],
    new_rung: Callable[[float], np.ndarray],
    batches: int,
    tolerance: float = TOLERANCE,
) -> LogRatio:
    """Bridge from heat 0 to heat 1, adding rungs where the overlap is worst.

    Args:
        rungs: for each heat, log f(y_V | y_T, θ) at draws from the posterior with that heat.
    """
    while True:
        gaps = list(pairwise(sorted(rungs)))
        steps, overlaps = zip(
            *(bridge((b - a) * rungs[a], (b - a) * rungs[b], batches) for a, b in gaps), strict=True
        )
        whole = product(steps)
        wanted = _wanted_overlap(whole.deviations, tolerance)
        if min(overlaps) >= wanted or len(rungs) >= _MOST_RUNGS or np.isnan(overlaps).any():
            return whole
        heat = _between(*gaps[np.argmin(overlaps)], rungs)
        rungs = {**rungs, heat: new_rung(heat)}
