"""What the spatial models share: a linear trend, and a likelihood of r = y − Xβ through rᵀΣ⁻¹r."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxgeo.core.models.covariance import Covariance, Gram, Terms
from jaxgeo.core.models.interface import Model, Params, Point, Split, Tempering
from jaxgeo.core.models.priors import Priors
from jaxgeo.core.models.scales import Scales
from jaxgeo.core.numerics.linalg import cholesky, log_determinant, solve_lower
from jaxgeo.core.numerics.special import normal_log_density

Completion = Callable[[Params, Float[Array, " l"]], tuple[Params, Gram]]


def quadratic_forms(gram: Gram, beta: Float[Array, " p"]) -> Float[Array, " 2"]:
    signs = jnp.append(-beta, 1)
    return jnp.maximum((gram.matrix * signs * signs[:, None]).sum((1, 2)), 0)


class LinearModel(Model):
    """A position is the free scalars, then p coordinates for β, then any latent variables.

    β is its conditional mean plus its conditional root times those p coordinates. That makes them
    standard normal and independent of the rest, so a sampler works as if β were integrated out,
    yet every draw has a β from its tempered conditional.
    """

    scalars: ClassVar[tuple[str, ...]] = ("sill", "nugget")
    has_field: ClassVar[bool] = False
    y: Float[Array, " n"]
    design: Float[Array, "n p"]
    covariance: Covariance
    priors: Priors
    scales: Scales

    @property
    def latent(self) -> bool:
        return self.has_field

    @property
    def free(self) -> int:
        return len(self.priors.coordinates)

    def starts(self) -> Float[np.ndarray, "k d"]:
        return np.pad(self.priors.starts(), ((0, 0), (0, self.design.shape[1])))

    def plateaus(self) -> tuple[Float[np.ndarray, "k free"], Float[np.ndarray, "k free"]]:
        return self.priors.plateaus()

    def locate(self, splits: Split) -> Split:
        return self.covariance.locate(splits)

    def draw_bytes(self) -> int:
        return self.covariance.draw_bytes()

    def residual(self, params: Params) -> Float[Array, " n"]:
        return self.y - self.design @ params["beta"]

    def log_prior(self, params: Params) -> Array:
        """log π(θ), up to a constant."""
        return self.priors.log_density(params)

    def log_likelihood(self, params: Params) -> Array:
        """log f(y | θ), in standardised units."""
        return self.log_density(params, self.terms(params), self.n)

    @abstractmethod
    def terms(self, params: Params) -> Terms:
        """log |Σ| and rᵀΣ⁻¹r of all the rows."""

    @abstractmethod
    def simulate(self, key: PRNGKeyArray, params: Params) -> Float[Array, " n"]:
        """A fresh response at the same sites, in standardised units."""

    def log_density(self, params: Params, terms: Terms, size: Array | int) -> Array:
        return normal_log_density(terms.quadratic, terms.log_det, size)

    def beta_given(self, gram: Gram, weights: Float[Array, " 2"]) -> tuple[Array, Array]:
        """The mean of β and the Cholesky factor of its precision, under weighted likelihoods."""
        root, total = self.priors.root, (weights[:, None, None] * gram.matrix).sum(0)
        lower = cholesky(total[:-1, :-1] + root.T @ root)
        half = solve_lower(lower, total[:-1, -1] + self.priors.target @ root)
        return solve_lower(lower, half, transpose=True), lower

    def draw_beta(
        self, params: Params, gram: Gram, powers: Array, noise: Float[Array, " p"]
    ) -> tuple[Float[Array, " p"], Array]:
        """β at its coordinates, and the log of the Jacobian."""
        mean, lower = self.beta_given(gram, powers)
        return mean + solve_lower(lower, noise, transpose=True), -log_determinant(lower) / 2

    def completion(self, tempering: Tempering) -> Completion:
        """From scalars and latent coordinates to all parameters but β, and the Gram matrices."""
        grams = self.covariance.grams(jnp.column_stack([self.design, self.y]), tempering)
        return lambda params, _: (params, grams(params))

    def target(self, tempering: Tempering) -> Callable[[Float[Array, " d"]], Point]:
        complete, p = self.completion(tempering), self.design.shape[1]

        def evaluate(position: Float[Array, " d"]) -> Point:
            scalars, noise, latent = jnp.split(position, [self.free, self.free + p])
            params, log_prior = self.priors.constrain(scalars)
            params, gram = complete(params, latent)
            beta, log_jacobian = noise, jnp.zeros((), noise.dtype)
            if p:
                beta, log_jacobian = self.draw_beta(params, gram, tempering.powers, noise)
            terms = Terms(gram.log_det, quadratic_forms(gram, beta))
            total = (tempering.powers * self.log_density(params, terms, gram.size)).sum()
            total += log_prior + self.priors.log_beta(beta) + log_jacobian - latent @ latent / 2
            return Point(total, {**params, "beta": beta}, jax.lax.stop_gradient(gram.pivot))

        return evaluate
