"""The Gaussian likelihood, full or restricted, with the trend at its best value."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Float

from jaxgeo.core.numerics.linalg import cholesky, invert_lower, log_determinant, solve_lower
from jaxgeo.core.spatial.correlation import Correlation

Params = Mapping[str, ArrayLike]
Numbers = Any
"""A NumPy array on the host, which becomes a JAX array on entering a compiled function."""


class Sample(NamedTuple):
    """Observations. A design with no columns means a known mean of zero.

    Attributes:
        noise: each observation's multiple of the nugget, if they differ.
    """

    points: Float[Numbers, "n d"]
    design: Float[Numbers, "n p"]
    y: Float[Numbers, " n"]
    noise: Float[Array, " n"] | None = None


class Trend(NamedTuple):
    """Generalised least squares, where Σ = LL′ and L⁻¹X = QR.

    Attributes:
        residual: L⁻¹(y − Xβ).
    """

    factor: Float[Array, "n n"]
    q: Float[Array, "n p"]
    r: Float[Array, "p p"]
    beta: Float[Array, " p"]
    residual: Float[Array, " n"]


def covariance(correlation: Correlation, sample: Sample, params: Params) -> Float[Array, "n n"]:
    signal = params["sill"] * correlation.matrix(sample.points, sample.points, params)
    noise = 1 if sample.noise is None else sample.noise
    return signal + params["nugget"] * noise * jnp.eye(len(signal))


def fit_trend(sigma: Float[Array, "n n"], sample: Sample) -> Trend:
    factor = cholesky(sigma)
    white = solve_lower(factor, jnp.column_stack([sample.design, sample.y]))
    q, r = jnp.linalg.qr(white[:, :-1])
    projected = q.T @ white[:, -1]
    return Trend(factor, q, r, solve_triangular(r, projected), white[:, -1] - q @ projected)


class Likelihood(eqx.Module):
    """log N(y | Xβ̂, Σ). The restricted form, like nlme's, has no ½ log|X′X| term."""

    sample: Sample
    correlation: Correlation
    restricted: bool

    @property
    def freedom(self) -> int:
        n, p = self.sample.design.shape
        return n - p * self.restricted

    def trend(self, params: Params) -> Trend:
        return fit_trend(covariance(self.correlation, self.sample, params), self.sample)

    def __call__(self, params: Params, rescale: bool = False) -> tuple[Array, Array]:
        """The log likelihood at cΣ, and c: the best one if `rescale`, and otherwise 1."""
        sigma = covariance(self.correlation, self.sample, params)
        return _log_likelihood(rescale, sigma, self)


def _value(rescale: bool, trend: Trend, likelihood: Likelihood) -> tuple[Array, Array]:
    squares = trend.residual @ trend.residual
    scale = squares / likelihood.freedom if rescale else jnp.ones_like(squares)
    restriction = 2 * likelihood.restricted * jnp.log(jnp.abs(jnp.diag(trend.r))).sum()
    constant = likelihood.freedom * jnp.log(2 * jnp.pi * scale)
    return -(constant + squares / scale + log_determinant(trend.factor) + restriction) / 2, scale


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_likelihood(rescale: bool, sigma: Array, likelihood: Likelihood) -> tuple[Array, Array]:
    return _value(rescale, fit_trend(sigma, likelihood.sample), likelihood)


@_log_likelihood.defjvp
def _log_likelihood_jvp(rescale: bool, primals: Any, tangents: Any) -> tuple[Any, Any]:
    """½ tr((gg′/c − P) dΣ), with g = Σ⁻¹(y − Xβ̂) and P = Σ⁻¹, less its trend if restricted.

    This is half the work of differentiating the factorisation. The data count as constants.
    """
    sigma, likelihood = primals
    trend = fit_trend(sigma, likelihood.sample)
    value, scale = _value(rescale, trend, likelihood)
    whitener = invert_lower(trend.factor)
    g = trend.residual @ whitener
    root = whitener - likelihood.restricted * trend.q @ (trend.q.T @ whitener)
    slope = ((jnp.outer(g, g) / scale - root.T @ root) * tangents[0]).sum() / 2
    return (value, scale), (slope, -rescale * (g @ tangents[0] @ g) / likelihood.freedom)
