"""The Matérn correlation 2^(1-κ)/Γ(κ) u^κ K_κ(u).

JAX has no Bessel K, and a series or a quadrature for each element would dominate a sampler's
time. So g = log(correlation) is tabulated once from SciPy, as piecewise polynomials in
1/(c - log u), a variable that brings u = 0 to a finite end of the table. For a traced κ, every
coefficient is a Chebyshev series in log κ. An element then costs one logarithm, one polynomial and
one exponential.
"""

import math
from functools import cache, lru_cache
from numbers import Real

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpy.polynomial import chebyshev

SMOOTHNESS_RANGE = (0.1, 20.0)
"""The κ that `matern` supports. Beyond 20 it is the Gaussian family in all but name."""

_HALF_INTEGER_POLYNOMIALS = {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1 / 3, 1.0, 1.0]}
_CELLS, _DEGREE, _SERIES_TERMS = 160, 7, 48
_LARGEST_U = 128.0
_POLE = 20.0
_STRETCH = _CELLS * (_POLE - math.log(_LARGEST_U))
_LOG_MIDDLE = math.log(SMOOTHNESS_RANGE[0] * SMOOTHNESS_RANGE[1]) / 2
_LOG_HALF_WIDTH = math.log(SMOOTHNESS_RANGE[1] / SMOOTHNESS_RANGE[0]) / 2

Table = Float[Array, "power cell"]


@lru_cache(maxsize=16)
def _table(smoothness: float) -> np.ndarray:
    """The coefficients of g in each cell, highest power first."""
    from scipy.special import gamma, kv

    nodes = chebyshev.chebpts1(_DEGREE + 1) / 2
    log_u = _POLE - _STRETCH / (nodes[:, None] + 0.5 + np.arange(_CELLS))
    # Where the correlation rounds to 1, its factors would overflow.
    below_one = 2 * min(smoothness, 1) * log_u > -42
    u = np.exp(np.where(below_one, log_u, 0))
    g = np.log(2 / gamma(smoothness) * (u / 2) ** smoothness * kv(smoothness, u))
    return np.linalg.solve(np.vander(nodes), np.where(below_one, g, 0))


@cache
def _series() -> np.ndarray:
    nodes = chebyshev.chebpts1(_SERIES_TERMS)
    tables = [_table(math.exp(_LOG_MIDDLE + _LOG_HALF_WIDTH * node)).ravel() for node in nodes]
    return np.linalg.solve(chebyshev.chebvander(nodes, _SERIES_TERMS - 1), np.stack(tables))


def _traced_table(smoothness: Float[Array, ""]) -> Table:
    position = (jnp.log(smoothness) - _LOG_MIDDLE) / _LOG_HALF_WIDTH
    position = jnp.where(jnp.abs(position) < 1 + 1e-6, position, jnp.nan)

    def step(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (pair[1], 2 * position * pair[1] - pair[0]), pair[0]

    _, basis = jax.lax.scan(step, (jnp.ones_like(position), position), length=_SERIES_TERMS)
    return (basis @ jnp.asarray(_series(), smoothness.dtype)).reshape(_DEGREE + 1, _CELLS)


def _look_up(table: Table, u: Array) -> Array:
    """Zero at u = 0. Past the table it stays at its last value, a correlation under 1e-36."""
    apart = u != 0
    position = _STRETCH / (_POLE - jnp.log(jnp.where(apart, jnp.minimum(u, _LARGEST_U), 1)))
    cell = jnp.minimum(position.astype(jnp.int32), _CELLS - 1).astype(jnp.uint32)
    offset = position - cell.astype(u.dtype) - 0.5
    g = jnp.zeros_like(u)
    for coefficients in table:
        g = g * offset + coefficients.at[cell].get(mode="promise_in_bounds")
    return jnp.where(apart, g, 0)


@jax.custom_jvp
def _any_smoothness(u: Array, smoothness: Float[Array, ""]) -> Array:
    return jnp.exp(_look_up(_traced_table(smoothness), u))


@_any_smoothness.defjvp
def _any_smoothness_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Look up ∂g/∂κ in a table of its own; reverse mode would scatter into the table."""
    u, smoothness = primals
    table, table_slope = jax.jvp(_traced_table, (smoothness,), (jnp.ones_like(smoothness),))
    g, g_slope = jax.jvp(lambda u: _look_up(table, u), (u,), (jnp.ones_like(u),))
    value = jnp.exp(g)
    return value, value * g_slope * tangents[0] + value * _look_up(table_slope, u) * tangents[1]


def matern(u: Float[Array, "..."], smoothness: ArrayLike) -> Float[Array, "..."]:
    """The correlation at u = distance / range ≥ 0, within 1e-12 in float64.

    `smoothness` is one number in `SMOOTHNESS_RANGE`. Outside it a Python number is an error, and
    an array gives NaN, which a sampler rejects.
    """
    u = jnp.asarray(u)
    if not isinstance(smoothness, Real):
        return _any_smoothness(u, jnp.asarray(smoothness, u.dtype))
    kappa = float(smoothness)
    if not SMOOTHNESS_RANGE[0] <= kappa <= SMOOTHNESS_RANGE[1]:
        raise ValueError(f"The smoothness must be within {SMOOTHNESS_RANGE}, not {kappa}.")
    if kappa in _HALF_INTEGER_POLYNOMIALS:
        return jnp.polyval(jnp.array(_HALF_INTEGER_POLYNOMIALS[kappa], u.dtype), u) * jnp.exp(-u)
    return jnp.exp(_look_up(jnp.asarray(_table(kappa), u.dtype), u))
