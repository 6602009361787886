"""The Gaussian likelihood, full or restricted, with the trend at its best value."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Float

from jaxgeo.core.models.vecchia import Vecchia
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


def fit_trend(sigma: Float[Array, "n n"], sample: Sample, pinned: Array | None = None) -> Trend:
    """`pinned` spans coefficients that the design leaves undetermined, and sets them to 0."""
    factor = cholesky(sigma)
    white = solve_lower(factor, jnp.column_stack([sample.design, sample.y]))
    q, r = jnp.linalg.qr(white[:, :-1] if pinned is None else jnp.vstack([white[:, :-1], pinned]))
    q = q[: len(factor)]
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

    def coefficients(self, params: Params) -> tuple[Float[Array, " p"], Float[Array, "p p"]]:
        """β̂, and the upper triangle R for which X′Σ⁻¹X = R′R."""
        trend = fit_trend(covariance(self.correlation, self.sample, params), self.sample)
        return trend.beta, trend.r

    def __call__(self, params: Params, rescale: bool = False) -> tuple[Array, Array]:
        """The log likelihood at cΣ, and c: the best one if `rescale`, and otherwise 1."""
        sigma = covariance(self.correlation, self.sample, params)
        return _log_likelihood(rescale, sigma, self)


class VecchiaLikelihood(Likelihood):
    """The same under Vecchia's approximation, from the Cholesky factor of [X y]′Σ⁻¹[X y]."""

    approximation: Vecchia

    def _factor(self, params: Params) -> tuple[Float[Array, "p+1 p+1"], Array, Array]:
        """A thinned approximation has the terms of some sites only, so they are counted."""
        columns = jnp.column_stack([self.sample.design, self.sample.y])
        gram = self.approximation.gram(dict(params), columns, self.approximation.families)[0]  # type: ignore[arg-type]
        # Those sites may leave a coefficient undetermined.
        ridge = 1e-6 * (1 - gram.size / len(columns)) * jnp.eye(len(gram.matrix))
        return cholesky(gram.matrix + ridge).T, gram.log_det, gram.size

    def coefficients(self, params: Params) -> tuple[Array, Array]:
        upper = self._factor(params)[0]
        return solve_triangular(upper[:-1, :-1], upper[:-1, -1]), upper[:-1, :-1]

    def __call__(self, params: Params, rescale: bool = False) -> tuple[Array, Array]:
        upper, log_det, size = self._factor(params)
        log_det += self.restricted * log_determinant(upper[:-1, :-1])
        freedom = size - self.restricted * (len(upper) - 1)
        return _profiled(rescale, upper[-1, -1] ** 2, log_det, freedom)


def _profiled(rescale: bool, squares: Array, log_det: Array, freedom: Any) -> tuple[Array, Array]:
    scale = squares / freedom if rescale else jnp.ones_like(squares)
    return -(freedom * jnp.log(2 * jnp.pi * scale) + squares / scale + log_det) / 2, scale


def _value(rescale: bool, trend: Trend, likelihood: Likelihood) -> tuple[Array, Array]:
    restriction = 2 * likelihood.restricted * jnp.log(jnp.abs(jnp.diag(trend.r))).sum()
    log_det = log_determinant(trend.factor) + restriction
    return _profiled(rescale, trend.residual @ trend.residual, log_det, likelihood.freedom)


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
