"""The gamma likelihood, for a positive response whose spread grows with its mean."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxgeo.core.models.families import Family
from jaxgeo.core.models.interface import Params
from jaxgeo.core.numerics.special import LOG_TWO_PI, stirling_error

_TRIES = 3


def log_unit_gamma(key: PRNGKeyArray, k: Array, shape: tuple[int, ...]) -> Array:
    """Logs of Gamma(k, rate k) variates, in a fixed number of steps.

    Marsaglia and Tsang's (2000) method for shape k + 1, times U^(1/k). Each try is accepted 95
    times in 100 or more, and a last try is kept regardless: that is once in 8,000 at worst.
    """
    normal_key, uniform_key = jax.random.split(key)
    z = jax.random.normal(normal_key, (_TRIES, *shape), k.dtype)
    log_u = -jax.random.exponential(uniform_key, (_TRIES + 1, *shape), k.dtype)
    d = k + 2 / 3
    log_v = 3 * jnp.log1p(jnp.maximum(z / jnp.sqrt(9 * d), -0.999))
    accepted = log_u[1:] < z**2 / 2 - d * (jnp.expm1(log_v) - log_v)
    return jnp.select(list(accepted), list(log_v), log_v[-1]) + jnp.log(d / k) + log_u[0] / k


class Gamma(Family):
    """With mean μ = exp η and k = `shape`, so a coefficient of variation of 1/√k:

    log f = k log(k y/μ) − k y/μ − log Γ(k) − log y.
    """

    scalars: ClassVar[tuple[str, ...]] = ("shape",)
    log_concave: ClassVar[bool] = True

    def log_density(self, eta: Array, params: Params) -> Array:
        k, log_ratio = params["shape"], jnp.log(self.y) - eta
        peak = (jnp.log(k) - LOG_TWO_PI) / 2 - stirling_error(k) - jnp.log(self.y)
        return peak - k * (jnp.expm1(log_ratio) - log_ratio)

    def noise(self, key: PRNGKeyArray, shape: tuple[int, ...], params: Params) -> Array:
        return log_unit_gamma(key, params["shape"], shape)

    def respond(self, eta: Array, noise: Array, params: Params) -> Array:
        return jnp.exp(eta + noise)
