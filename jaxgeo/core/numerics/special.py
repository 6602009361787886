"""Normal and Student-t functions that stay accurate, and cheap, at any degrees of freedom."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, logsumexp
from jaxtyping import Array, ArrayLike

LOG_TWO_PI = math.log(2 * math.pi)
_STIRLING_FROM = 12.0
_LENGTH_POINTS = 11


def log_mean_exp(values: Array, axis: int = 0) -> Array:
    return logsumexp(values, axis) - math.log(values.shape[axis])


def _stirling_remainder(x: Array) -> Array:
    r = 1 / x**2
    return (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680))) / x


def stirling_error(x: Array) -> Array:
    """log Γ(x) − (x − ½) log x + x − ½ log 2π."""
    large, small = jnp.maximum(x, _STIRLING_FROM), jnp.minimum(x, _STIRLING_FROM + 1)
    direct = gammaln(small) - (small - 0.5) * jnp.log(small) + small - LOG_TWO_PI / 2
    return jnp.where(x > _STIRLING_FROM, _stirling_remainder(large), direct)


def log_rising(a: Array, h: ArrayLike) -> Array:
    """log Γ(a + h) − log Γ(a) − h log a, which cancels catastrophically as written for large a."""
    large, small = jnp.maximum(a, _STIRLING_FROM), jnp.minimum(a, _STIRLING_FROM)
    series = (large + h - 0.5) * jnp.log1p(h / large) - h
    series += _stirling_remainder(large + h) - _stirling_remainder(large)
    direct = gammaln(small + h) - gammaln(small) - h * jnp.log(small)
    return jnp.where(a > _STIRLING_FROM, series, direct)


def normal_log_density(quadratic: Array, log_det: Array, size: ArrayLike) -> Array:
    """Of a `size`-variate normal, from rᵀΣ⁻¹r and log |Σ|."""
    return -(quadratic + log_det + size * LOG_TWO_PI) / 2


def t_log_density(quadratic: Array, log_det: Array, size: ArrayLike, df: Array) -> Array:
    """Of a `size`-variate t, from rᵀΣ⁻¹r and log |Σ| for its scale matrix Σ."""
    kernel = (df + size) * jnp.log1p(quadratic / df)
    return log_rising(df / 2, size / 2) + normal_log_density(kernel, log_det, size)


def normal_cdf(z: Array) -> Array:
    return (1 + jax.lax.erf(z * math.sqrt(0.5))) / 2


def t_to_normal(t: Array, df: Array) -> Array:
    """The normal deviate with the same tail area: Hill's (1970) expansion.

    The area is right to 1e-6 from 5 degrees of freedom and to 3e-4 at 2, for a hundredth of the
    cost of the incomplete beta function.
    """
    a = df - 0.5
    b = 48 * a**2
    ratio = jnp.maximum(t**2 / df, 1e-30)
    per_square = a * jnp.log1p(ratio) / (ratio * df)
    y = per_square * t**2
    tail = (((0.4 * y + 3.3) * y + 24) * y + 85.5) / (0.8 * y**2 + 100 + b)
    return (1 + (y + 3 - tail) / b) * jnp.sqrt(per_square) * t


def _shortfall(share: Array, size: Array) -> Array:
    """E√x / √(Ex) − 1 for x = ‖Z + e‖², where `share` is `size` / Ex.

    √x = ∫(1 − e^(−tx)) t^(−3/2) dt / (2√π), and E e^(−tx) has a closed form. Less the same
    integral at the mean of x, the trapezoid rule in log t is right to 1e-4 with 21 nodes.
    """
    step = 0.85
    nodes = np.exp(-6.0 + step * np.arange(21)).astype(size.dtype)
    twice = 2 * nodes * (share / size)[..., None]
    exponent = size[..., None] / 2 * jnp.log1p(twice) + (1 - share[..., None]) * nodes / (1 + twice)
    return (step / (2 * np.sqrt(math.pi * nodes)) * (np.exp(-nodes) - jnp.exp(-exponent))).sum(-1)


def mean_length(offset: Array, size: Array | float) -> Array:
    """E‖Z + e‖ for a standard normal Z of this `size`, where `offset` is ‖e‖².

    Many offsets share a size, so the integral is taken at a few points and interpolated.
    """
    mean = offset + size
    size, points = jnp.asarray(size, mean.dtype), np.polynomial.chebyshev.chebpts1(_LENGTH_POINTS)
    values = _shortfall(jnp.asarray((1 + points) / 2, mean.dtype), size[..., None])
    coefficients = values @ np.linalg.inv(np.vander(points)).T.astype(mean.dtype)
    x, total = 2 * size / mean - 1, jnp.zeros_like(mean)
    for coefficient in jnp.unstack(coefficients, axis=-1):
        total = total * x + coefficient
    return jnp.sqrt(mean) * (1 + total)


def t_mean_length(offset: Array, size: Array | float, df: Array) -> Array:
    """`mean_length` for a standard multivariate t.

    That is E[λ^(−½) h(λ‖e‖²)] over a Gamma precision λ, and the power folds into the Gamma's shape.
    h is quadratic in √λ for small offsets and linear for large ones, so two points a standard
    deviation either side of the mean of √λ are exact at both ends.
    """
    log_root = log_rising((df - 1) / 2, 0.5)
    mean, sd = jnp.exp(log_root), jnp.sqrt(jnp.maximum(-jnp.expm1(2 * log_root), 1e-12))
    low, high = (
        mean_length(offset * root**2 * (df - 1) / df, size) for root in (mean - sd, mean + sd)
    )
    return (low + high) / (2 * mean) * jnp.sqrt(df / (df - 1))
