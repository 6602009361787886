"""Scores that are means over a split's sites, and scores on the scale of an untransformed column.

A model of g(y) predicts y by g⁻¹ of its predictive mean, and by g⁻¹ of its quantiles.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from jaxgeo.core.estimators.scores import Score, Value, WeightedPredictive
from jaxgeo.core.models.predictive import Estimate

Undo = Callable[[Array, Any], Array]
"""g⁻¹, given the values and the array module."""

_TAIL = 0.025


def _on_raw_scale(p: WeightedPredictive, estimate: Estimate, undo: Undo) -> Estimate:
    """A prediction less the observation, from the model's units to the column's."""
    predicted = p.observed + estimate[0] * p.unit
    value, slope = jax.jvp(lambda z: undo(z, jnp), (predicted,), (jnp.ones_like(predicted),))
    slope = jnp.where(jnp.isfinite(slope), slope * p.unit, 0).astype(estimate[1].dtype)
    return value - undo(p.observed, jnp), slope[:, None] * estimate[1]


def _mean(p: WeightedPredictive, values: Float[Array, " k"], terms: Float[Array, "k s"]) -> Value:
    return p.total(values) / p.scored.sum(), p.total(terms) / p.scored.sum()


@dataclass(frozen=True)
class _PointError:
    """The mean over V of |prediction − y| to a power."""

    power: int
    undo: Undo

    def __call__(self, p: WeightedPredictive) -> Value:
        error, terms = _on_raw_scale(p, (p.error, p.held_out.predictive.location), self.undo)
        slope = (2 * error if self.power == 2 else jnp.sign(error)).astype(terms.dtype)
        return _mean(p, jnp.abs(error) ** self.power, slope[:, None] * terms)


@dataclass(frozen=True)
class _IntervalScore:
    """(u − l) + 40(l − y)₊ + 40(y − u)₊, for the central 95% interval from l to u."""

    undo: Undo
    increasing: bool

    def __call__(self, p: WeightedPredictive) -> Value:
        ends = [_on_raw_scale(p, end, self.undo) for end in p.interval]
        (low, low_terms), (high, high_terms) = ends if self.increasing else ends[::-1]
        low_slope, high_slope = (low > 0) / _TAIL - 1, 1 - (high < 0) / _TAIL
        terms = low_slope[:, None] * low_terms + high_slope[:, None] * high_terms
        return _mean(p, low_slope * low + high_slope * high, terms)


def _site_log_score(p: WeightedPredictive) -> Value:
    """The mean over V of −log E f(y_i | y_T, θ): each site is predicted from T alone."""
    log_density = p.held_out.predictive.log_density()
    log_means = logsumexp(log_density + jnp.log(p.masses), axis=1)
    shares = jnp.where(p.masses > 0, jnp.exp(log_density - log_means[:, None]), 0)
    return _mean(p, jnp.log(p.unit) - log_means, -shares)


def _unchanged(z: Array, _: Any) -> Array:
    return z


def point_scores(undo: Undo = _unchanged) -> dict[str, Score]:
    return {"mse": Score("mse", _PointError(2, undo)), "mae": Score("mae", _PointError(1, undo))}


def raw_scores(undo: Undo, increasing: bool) -> dict[str, Score]:
    """Those that change with the scale, other than by a Jacobian."""
    interval = Score("interval_score", _IntervalScore(undo, increasing))
    return {**point_scores(undo), interval.name: interval}


SITE_SCORES = {**point_scores(), "site_log_score": Score("site_log_score", _site_log_score)}
