"""The negative binomial likelihood, for counts that vary more than a Poisson's."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, PyTree

from jaxgeo.core.models.families import Poisson
from jaxgeo.core.models.gamma import log_unit_gamma
from jaxgeo.core.models.interface import Params
from jaxgeo.core.numerics.special import stirling_error


class NegativeBinomial(Poisson):
    """A Poisson whose mean μ = exp η has a Gamma(k, rate k) factor, for k = `shape`:

        f = Γ(y + k) / (Γ(k) y!) · (k/(k + μ))^k · (μ/(k + μ))^y,  of variance μ + μ²/k.

    It is computed as its value at μ = y, less the fall from there (Loader 2000), so that neither
    large counts nor a large k cancel. `peak` is the Poisson's.
    """

    scalars: ClassVar[tuple[str, ...]] = ("shape",)

    def log_density(self, eta: Array, params: Params) -> Array:
        y, k = self.y, params["shape"]
        peak = self.peak - jnp.log1p(y / k) / 2 + stirling_error(y + k) - stirling_error(k)
        log_ratio = eta - jnp.log(jnp.maximum(y, 1))
        excess = jnp.where(y > 0, y * jnp.expm1(log_ratio), jnp.exp(log_ratio))
        shortfall = k * jnp.expm1(-jnp.where(y > 0, log_ratio, 0))
        return peak - k * jnp.log1p(excess / (y + k)) - y * jnp.log1p(shortfall / (y + k))

    def noise(self, key: PRNGKeyArray, shape: tuple[int, ...], params: Params) -> PyTree:
        mixing, counting = jax.random.split(key)
        factor = log_unit_gamma(mixing, params["shape"], shape)
        return factor, super().noise(counting, shape, params)

    def respond(self, eta: Array, noise: Any, params: Params) -> Array:
        return super().respond(eta + noise[0], noise[1], params)
