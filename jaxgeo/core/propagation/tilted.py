"""Integrals over each row's own η: a normal density times the row's likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Float

from jaxgeo.core.models.families import Family
from jaxgeo.core.models.interface import Params
from jaxgeo.core.numerics.special import LOG_TWO_PI

_POINTS, _TAIL_POINTS = 32, 128
_DROP = 18.0  # the log integrand's fall at either end, which is six standard deviations of a normal
_END_STEPS = 4
_MOST_NEWTON_STEPS, _LONGEST_STEP = 100, 2.0


class Normal(NamedTuple):
    mean: Float[Array, " n"]
    variance: Float[Array, " n"]


class Tilted(NamedTuple):
    """The log of a function's integral, and its moments once it is normalised."""

    log_mass: Float[Array, " n"]
    mean: Float[Array, " n"]
    variance: Float[Array, " n"]
    skewness: Float[Array, " n"]


def _with_slope(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def _mode(log_function: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """The mode and the bend there, by Newton's method. A step that turns back halves the next."""

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, _, last, _, count = state
        slope, bend = _with_slope(lambda x: _with_slope(log_function, x)[1], x)
        longest = jnp.where(slope * last < 0, jnp.abs(last) / 2, _LONGEST_STEP)
        move = jnp.clip(-slope / bend, -longest, longest)
        return x + move, -bend, move, (slope**2 > -0.01 * bend).any(), count + 1

    first: tuple[Array, ...] = (start, start, jnp.zeros_like(start), jnp.array(True), jnp.array(0))
    last = jax.lax.while_loop(lambda s: s[3] & (s[4] < _MOST_NEWTON_STEPS), step, first)
    return last[0], last[1]


def integrate(
    log_function: Callable[[Array], Array], start: Float[Array, " n"], points: int = _POINTS
) -> Tilted:
    """∫ exp h(x) dx and its moments, for n concave functions h that act elementwise.

    The trapezoid rule runs between the two points where h has fallen by 18. Unlike Gauss–Hermite
    points, those fit a lopsided integrand, such as a zero count's under a wide normal. They are
    found by Newton's method on the log of the fall against the log of the distance.
    """
    mode, bend = _mode(log_function, start)
    peak = log_function(mode)

    def refine(_: int, reach: Array) -> Array:
        height, slope = _with_slope(log_function, mode + reach)
        fall = peak - height
        factor = (_DROP / fall) ** jnp.minimum(fall / jnp.abs(slope * reach), 1)
        return reach * jnp.where(jnp.isfinite(factor), factor, 0.25)

    reach = jnp.minimum(jnp.sqrt(2 * _DROP / bend), 20) * jnp.array([[-1], [1]], mode.dtype)
    low, high = jax.lax.fori_loop(0, _END_STEPS, refine, reach)
    x = low + (high - low) * jnp.linspace(0, 1, points, dtype=mode.dtype)[:, None]
    heights = jnp.exp(log_function(mode + x) - peak)
    total = heights.sum(0)
    mean = (heights * x).sum(0) / total
    variance, third = ((heights * (x - mean) ** power).sum(0) / total for power in (2, 3))
    log_mass = peak + jnp.log(total * (high - low) / (points - 1))
    return Tilted(log_mass, mode + mean, variance, third / variance**1.5)


def tilt(family: Family, params: Params, normal: Normal, start: Float[Array, " n"]) -> Tilted:
    """Of N(η; mean, variance) f(y | η), whose mass is the row's predictive probability."""
    mean, variance = normal

    def log_function(eta: Array) -> Array:
        return family.log_density(eta, params) - (eta - mean) ** 2 / (2 * variance)

    found = integrate(log_function, start)
    return found._replace(log_mass=found.log_mass - (LOG_TWO_PI + jnp.log(variance)) / 2)


def tails(family: Family, params: Params, normal: Normal) -> Float[Array, "2 n"]:
    """P(Y < y) and P(Y ≥ y) when η is normal, the rarer of them free of rounding.

    By parts, P(Y ≥ y) = ∫ P(η > t) G′(t) dt, where G(t) = P(Y ≥ y | η = t). Both factors are
    log-concave, and neither is the step that G itself is for a large count.
    """
    mean, sd = normal.mean, jnp.sqrt(normal.variance)
    high = _with_slope(lambda eta: family.log_density(eta, params), mean)[1] > 0

    def log_function(t: Array) -> Array:
        return log_ndtr(jnp.where(high, mean - t, t - mean) / sd) + family.log_rise(t, params)

    rare = jnp.exp(integrate(log_function, mean, _TAIL_POINTS).log_mass)
    rare = jnp.where(family.y > 0, jnp.minimum(rare, 1), 0)
    return jnp.where(high, jnp.stack([1 - rare, rare]), jnp.stack([rare, 1 - rare]))
