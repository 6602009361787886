"""Poisson and binomial quantiles in a few steps.

JAX's own samplers loop until the slowest element of a batch is accepted, and its Poisson sampler
works in single precision, which distorts large counts.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxgeo.core.numerics.special import normal_cdf

_LARGEST_SUMMED_MEAN = 24.0
_TERMS = 60


def _by_summing(deviate: Array, mean: Array, chance: Array) -> Array:
    level, safe = normal_cdf(deviate), jnp.maximum(chance, 1e-12)
    mass = jnp.exp(mean * jnp.log1p(-safe) / safe)

    def add(state: tuple[Array, ...]) -> tuple[Array, ...]:
        k, count, mass, left = state
        following = mass * jnp.maximum(mean - k * chance, 0) / ((k + 1) * (1 - chance))
        return k + 1, count + ((left > mass) & (mass > 0)), following, left - mass

    start = (jnp.zeros((), mass.dtype), *jnp.broadcast_arrays(jnp.zeros_like(mass), mass, level))
    return jax.lax.while_loop(lambda s: (s[0] < _TERMS) & (s[1] == s[0]).any(), add, start)[1]


def _by_expansion(z: Array, mean: Array, chance: Array) -> Array:
    """Cornish and Fisher's, with Sheppard's correction for rounding."""
    sd, skew = jnp.sqrt(mean * (1 - chance)), 1 - 2 * chance
    kurtosis = 1 - 6 * chance * (1 - chance)
    second = (kurtosis * (z**2 - 3) - 1) / 24 - skew**2 * (2 * z**2 - 5) / 36
    return jnp.maximum(jnp.round(mean + sd * z + skew * (z**2 - 1) / 6 + second * z / sd), 0)


def count_quantile(deviate: Array, mean: Array, chance: Array) -> Array:
    """The binomial count at the level Φ(deviate). Its distribution function is right to 1e-4.

    Args:
        chance: of success in a trial, at most ½; 0 gives the Poisson distribution.
    """
    summed = jnp.where(mean <= _LARGEST_SUMMED_MEAN, mean, 0)
    small = _by_summing(*jax.lax.stop_gradient((deviate, summed, chance)))
    return jnp.where(mean <= _LARGEST_SUMMED_MEAN, small, _by_expansion(deviate, mean, chance))
