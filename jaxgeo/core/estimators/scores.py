"""The scores of one split, from its weighted draws. Lower is better, but for `coverage`.

A score returns its value, and a term for each draw whose weighted mean moves as the value does.
Those terms give every score a Monte Carlo error in the same way.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxgeo.core.errors import InputError, check_choice
from jaxgeo.core.models.interface import HeldOut
from jaxgeo.core.models.predictive import Estimate, mix, single
from jaxgeo.core.numerics.batching import afresh

_TAIL = 0.025
Value = tuple[Float[Array, ""], Float[Array, " s"]]


@dataclass
class WeightedPredictive:
    """A split's predictive mixture. Its errors are in the model's units, not yet the user's."""

    held_out: HeldOut
    weights: Float[Array, " s"]
    scored: Bool[Array, " k"]
    observed: Float[Array, " k"]
    unit: Float[Array, ""]

    @cached_property
    def masses(self) -> Float[Array, " s"]:
        """The weights in the predictive's precision."""
        return single(self.weights)

    @cached_property
    def squared_errors(self) -> Float[Array, "k s"]:
        return self.held_out.predictive.location**2 + self.held_out.predictive.variance()

    @cached_property
    def error(self) -> Float[Array, " k"]:
        return mix(self.held_out.predictive.location, self.masses)

    @cached_property
    def variance(self) -> Float[Array, " k"]:
        predictive = self.held_out.predictive
        return mix(
            (predictive.location - self.error[:, None]) ** 2 + predictive.variance(), self.masses
        )

    @cached_property
    def interval(self) -> tuple[Estimate, Estimate]:
        predictive = self.held_out.predictive
        return predictive.lower_quantile(self.masses, _TAIL), predictive.upper_quantile(
            self.masses, _TAIL
        )

    def expect(self, terms: Float[Array, " s"]) -> Value:
        return mix(terms, self.weights), terms

    def total(self, rows: Float[Array, "k *s"]) -> Float[Array, "*s"]:
        """The sum over the scored rows."""
        used = self.scored.reshape(-1, *[1] * (rows.ndim - 1))
        return jnp.where(used, rows, 0).sum(0).astype(self.weights.dtype)

    def average(self, estimate: Estimate) -> Value:
        """The mean over the scored rows, in the user's units."""
        factor = self.unit / self.scored.sum()
        return self.total(estimate[0]) * factor, self.total(estimate[1]) * factor


@dataclass(frozen=True)
class Score:
    name: str
    compute: Callable[[WeightedPredictive], Value]
    replicates: bool = False


def _sum_of_squares(p: WeightedPredictive) -> Value:
    return p.expect(p.total(p.squared_errors) * p.unit**2)


def _mspe(p: WeightedPredictive) -> Value:
    return p.expect(_sum_of_squares(p)[1] / p.scored.sum())


def _relative(p: WeightedPredictive) -> Value:
    return p.expect(
        p.total(p.squared_errors * (p.unit / p.observed[:, None]) ** 2) / p.scored.sum()
    )


def _chi_squared(p: WeightedPredictive) -> Value:
    """Σ E(y_rep − y)²/Var(y_rep), which is Σ (1 + error²/variance)."""
    predictive, ratio = p.held_out.predictive, p.error**2 / p.variance
    spread = (predictive.location - p.error[:, None]) ** 2 + predictive.variance()
    terms = (2 * p.error[:, None] * predictive.location - ratio[:, None] * spread) / p.variance[
        :, None
    ]
    return p.total(1 + ratio), p.total(terms)


def _interval_score(p: WeightedPredictive) -> Value:
    (low, low_terms), (high, high_terms) = p.interval
    low_slope, high_slope = single(low > 0) / _TAIL - 1, 1 - single(high < 0) / _TAIL
    terms = low_slope[:, None] * low_terms + high_slope[:, None] * high_terms
    return p.average((low_slope * low + high_slope * high, terms))


def _coverage(p: WeightedPredictive) -> Value:
    (low, _), (high, _) = p.interval
    return p.total((low <= 0) & (high >= 0)) / p.scored.sum(), jnp.zeros_like(p.weights)


def _crps(p: WeightedPredictive) -> Value:
    return p.average(p.held_out.predictive.crps(p.masses))


def _mahalanobis(p: WeightedPredictive) -> Value:
    if p.held_out.mahalanobis is None:
        raise InputError(
            "This model has no predictive covariance. Leave mahalanobis out of the scores."
        )
    return p.expect(p.held_out.mahalanobis.astype(p.weights.dtype))


def _replicate(p: WeightedPredictive) -> Float[Array, "k s"]:
    assert p.held_out.replicate is not None
    return jnp.where(p.scored[:, None], p.held_out.replicate * p.unit, 0)


def _maximum(p: WeightedPredictive) -> Value:
    return p.expect(jnp.abs(_replicate(p)).max(0))


@dataclass(frozen=True)
class _Discrepancy:
    function: Callable[[Array, Array], Array]
    sizes: tuple[int, ...]

    def __call__(self, p: WeightedPredictive) -> Value:
        replicates = p.observed[:, None] + _replicate(p)

        def of_size(k: int) -> Callable[[], Array]:
            def one(replicate: Array) -> Array:
                return jnp.asarray(self.function(replicate, p.observed[-k:]), p.weights.dtype)

            return lambda: jax.vmap(one, 1)(replicates[-k:])

        which = (jnp.array(self.sizes) < p.scored.sum()).sum()
        return p.expect(jax.lax.switch(which, [of_size(k) for k in self.sizes]))


def discrepancy(name: str, function: Callable[[Array, Array], Array], sizes: set[int]) -> Score:
    """The mean of a user's r(y_rep, y_V). Traced for each size of V, it sees no padding."""
    return Score(name, _Discrepancy(function, tuple(sorted(sizes))), replicates=True)


SCORES = {
    score.name: score
    for score in (
        Score("mspe", _mspe),
        Score("interval_score", _interval_score),
        Score("mahalanobis", _mahalanobis),
        Score("crps", _crps),
        Score("coverage", _coverage),
        Score("sum_of_squares", _sum_of_squares),
        Score("relative", _relative),
        Score("maximum", _maximum, replicates=True),
        Score("chi_squared", _chi_squared),
    )
}
"""Every score but `log_score`, which the reducer always computes."""
DEFAULT_SCORES = ("log_score", "mspe", "interval_score", "mahalanobis")


def named_scores(scores: Any) -> dict[str, Any]:
    """Each score's name, with the user's function if it is theirs."""
    if isinstance(scores, Mapping):
        named: dict[str, Any] = dict(scores)
    else:
        items = (
            list(scores)
            if isinstance(scores, Iterable) and not isinstance(scores, str)
            else [scores]
        )
        named = {
            getattr(s, "__name__", str(s)).strip("<>"): s if callable(s) else None for s in items
        }
        if len(named) < len(set(items)):
            raise InputError("Two scores share a name. Pass a dict of names and functions.")
    for name, function in named.items():
        if function is None:
            check_choice("score", name, ["log_score", *SCORES])
        elif name == "log_score" or name in SCORES or not callable(function):
            raise InputError(f"The score {name!r} must be a function with a name of its own.")
    return named


def _checked_discrepancy(name: str, function: Callable[..., Any], sizes: set[int]) -> Score:
    function = afresh(function)
    for size in sizes:
        try:
            shape = jax.eval_shape(function, np.ones(size), np.ones(size)).shape
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"The score {name!r} cannot be compiled ({str(error).splitlines()[0]}). Write it "
                "with jax.numpy, as a function of a replicate and the observations."
            ) from error
        if shape:
            raise InputError(f"The score {name!r} must return one number, not shape {shape}.")
    return discrepancy(name, function, sizes)


def choose_scores(scores: Any, sizes: set[int]) -> tuple[Score, ...]:
    """Those beside the log score, from names and from functions of sets of these sizes."""
    return tuple(
        _checked_discrepancy(name, function, sizes) if function else SCORES[name]
        for name, function in named_scores(scores).items()
        if name != "log_score"
    )
