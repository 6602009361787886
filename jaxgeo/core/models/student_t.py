"""The Student-t model: y is multivariate t with `df` degrees of freedom and scale Σ."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxgeo.core.models.covariance import Conditional, Gram, Terms
from jaxgeo.core.models.gaussian import Factors, Gaussian, correlated_noise
from jaxgeo.core.models.interface import HeldOut, Params, Request, Split
from jaxgeo.core.models.linear import quadratic_forms
from jaxgeo.core.models.predictive import LocationScale, single
from jaxgeo.core.numerics.linalg import log_determinant, solve_lower
from jaxgeo.core.numerics.special import t_log_density, t_mean_length


def _inflation(key: PRNGKeyArray, df: Array) -> Array:
    """The factor that turns a normal vector into a t vector."""
    return jax.lax.rsqrt(
        jax.random.gamma(jax.random.fold_in(key, 1), df / 2, dtype=df.dtype) * 2 / df
    )


class StudentT(Gaussian):
    scalars: ClassVar[tuple[str, ...]] = ("sill", "nugget", "df")

    def log_density(self, params: Params, terms: Terms, size: Array | int) -> Array:
        return t_log_density(terms.quadratic, terms.log_det, size, params["df"])

    def simulate(self, key: PRNGKeyArray, params: Params) -> Float[Array, " n"]:
        trend = self.design @ params["beta"]
        return trend + (super().simulate(key, params) - trend) * _inflation(key, params["df"])

    def draw_beta(
        self, params: Params, gram: Gram, powers: Array, noise: Float[Array, " p"]
    ) -> tuple[Float[Array, " p"], Array]:
        """β's conditional is close to a t. A radial map gives normal noise the same tails.

        The closeness only affects efficiency: the Jacobian keeps the target exact.
        """
        p, df = len(noise), params["df"]
        exponents = powers * (df + gram.size)
        mean = jnp.zeros_like(noise)
        for _ in range(2):
            mean, lower = self.beta_given(gram, exponents / (df + quadratic_forms(gram, mean)))
        tail_df = jnp.maximum(exponents.sum() - p, 2)
        x = noise @ noise / tail_df
        safe = jnp.maximum(x, 1e-4)
        stretch = jnp.where(x < 1e-4, 1 + x / 2, jnp.expm1(safe) / safe)
        widen = 1 + p / tail_df
        beta = mean + solve_lower(lower, noise * jnp.sqrt(stretch * widen), transpose=True)
        radial = (p / 2 - 1) * jnp.log(stretch) + x + p / 2 * jnp.log(widen)
        return beta, radial - log_determinant(lower) / 2

    def predict(
        self, factors: Factors, given: Conditional, split: Split, alpha: Array, request: Request
    ) -> HeldOut:
        """Given y_T, y_V is t with ν + n_T degrees of freedom and scale ξC."""
        df = factors.params["df"] + (self.n - split.left_out.sum())
        trained = jnp.maximum(factors.whole.less(given.left_out).quadratic, 0)
        xi = (factors.params["df"] + trained) / df

        def log_given_training(terms: Terms, size: Array) -> Array:
            return t_log_density(terms.quadratic / xi, terms.log_det + size * jnp.log(xi), size, df)

        log_scored = log_left_out = log_given_training(given.scored, split.scored.sum())
        if request.buffered:
            log_left_out = log_given_training(given.left_out, split.left_out.sum())
        replicate = None
        if request.replicates and given.matrix is not None:
            inflation = jax.vmap(_inflation, -1)(factors.key, df) * jnp.sqrt(xi)
            replicate = given.error + correlated_noise(given.matrix, factors.key) * inflation
        offset, size = single(given.scored.quadratic / xi), single(split.scored.sum())
        return HeldOut(
            (1 - alpha) * factors.log_whole - log_left_out,
            log_scored,
            log_scored,
            LocationScale(single(given.error), single(jnp.sqrt(xi * given.variance)), single(df)),
            t_mean_length(offset, size, single(df)),
            replicate,
        )
