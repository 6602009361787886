"""Priors of one parameter, each with its map from the real line. Constants are left out."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

_JEFFREYS_STEPS = 12


class Distribution(eqx.Module):
    """A positive parameter, sampled on the log scale."""

    @abstractmethod
    def log_density(self, x: Array) -> Array: ...

    def constrain(self, u: Array) -> tuple[Array, Array]:
        """The parameter at `u`, and the log of its derivative."""
        return jnp.exp(u), u


class Gamma(Distribution):
    shape: Array | float
    rate: Array | float

    def log_density(self, x: Array) -> Array:
        return (self.shape - 1) * jnp.log(x) - self.rate * x


class InverseGamma(Distribution):
    shape: Array | float
    scale: Array | float

    def log_density(self, x: Array) -> Array:
        return -(self.shape + 1) * jnp.log(x) - self.scale / x


class ExponentialRoot(Distribution):
    """A variance whose square root is exponential (Simpson and others 2017)."""

    rate: Array | float

    def log_density(self, x: Array) -> Array:
        return -self.rate * jnp.sqrt(x) - jnp.log(x) / 2


class Normal(Distribution):
    """A parameter of either sign, centred on zero and sampled as it is."""

    sd: Array | float

    def log_density(self, x: Array) -> Array:
        return -((x / self.sd) ** 2) / 2

    def constrain(self, u: Array) -> tuple[Array, Array]:
        return u, jnp.zeros_like(u)


class LogNormal(Distribution):
    median: Array | float
    log_sd: Array | float

    def log_density(self, x: Array) -> Array:
        return -((jnp.log(x / self.median) / self.log_sd) ** 2) / 2 - jnp.log(x)


class GeneralisedInverseGaussian(Distribution):
    """Density ∝ x⁻¹ exp(−(a²/x + b²x)/2)."""

    a: Array | float
    b: Array | float

    def log_density(self, x: Array) -> Array:
        return -jnp.log(x) - (self.a**2 / x + self.b**2 * x) / 2


class JeffreysDf(Distribution):
    """Jeffreys' prior for Student-t degrees of freedom (Fonseca, Ferreira and Migon 2008).

    Its bracket ψ′(ν/2) − ψ′((ν+1)/2) − 2(ν+3)/(ν(ν+1)²) is about 6/ν⁴, and cancels
    catastrophically as written. From ν to ν + 2 it falls by a positive rational function, so it is
    summed from those steps and a series for the far end.
    """

    def log_density(self, x: Array) -> Array:
        # The bracket is scaled by (ν + 1)⁴, which keeps it within the range of float32.
        v, s = x[..., None] + 2 * jnp.arange(_JEFFREYS_STEPS, dtype=x.dtype), x[..., None] + 1
        falls = 24 * (s / v) ** 2 * (s / (v + 3)) ** 2 * (2 * v + 3) / (v + 1) / (v + 2)
        r = 1 / (x + 2 * _JEFFREYS_STEPS)
        series = 6 + r * (-12 + r * (14 + r * (-12 + r * (22 + r * (-60 + r * (30 + r * 276))))))
        bracket = falls.sum(-1) + ((x + 1) * r) ** 4 * series
        return (jnp.log(x / (x + 3)) + jnp.log(bracket)) / 2 - 2 * jnp.log1p(x)


class Shifted(Distribution):
    """A parameter whose `excess` over `least` is positive."""

    excess: Distribution
    least: Array | float

    def log_density(self, x: Array) -> Array:
        return self.excess.log_density(x - self.least)

    def constrain(self, u: Array) -> tuple[Array, Array]:
        return self.least + jnp.exp(u), u


class Bounded(Distribution):
    """A parameter between `low` and `high`, whose place between them is Beta(a, b)."""

    low: Array | float
    high: Array | float
    a: Array | float = 1.0
    b: Array | float = 1.0

    def log_density(self, x: Array) -> Array:
        xlogy = jax.scipy.special.xlogy
        inside = xlogy(self.a - 1, x - self.low) + xlogy(self.b - 1, self.high - x)
        return jnp.where((x >= self.low) & (x <= self.high), inside, -jnp.inf)

    def constrain(self, u: Array) -> tuple[Array, Array]:
        value = self.low + (self.high - self.low) * jax.nn.sigmoid(u)
        return value, jax.nn.log_sigmoid(u) + jax.nn.log_sigmoid(-u)


class Given(Distribution):
    """A user's `density(unit·x, *arguments)`, on the part of the line between `low` and `high`.

    Attributes:
        low, high: `None` where there is no such end.
        wide: the parameter itself has no upper end. Far below `high` it then stays near
            low + exp(u), so that the usual starts still serve.
    """

    density: Callable[..., Array] = eqx.field(static=True)
    arguments: tuple[Array | float, ...]
    unit: Array | float
    low: Any
    high: Any
    wide: bool = eqx.field(static=True)

    def log_density(self, x: Array) -> Array:
        below = False if self.low is None else x < self.low
        above = False if self.high is None else x > self.high
        value = jnp.vectorize(lambda one: self.density(one * self.unit, *self.arguments))(x)
        return jnp.where(below | above, -jnp.inf, value).astype(x.dtype)

    def constrain(self, u: Array) -> tuple[Array, Array]:
        if self.low is None:
            return u, jnp.zeros_like(u)
        if self.high is None:
            return self.low + jnp.exp(u), u
        shift = self.wide * jnp.log(jnp.maximum(self.high - self.low, 1))
        value, log_slope = Bounded(self.low, self.high).constrain(u - shift)
        return jnp.minimum(value, self.high), log_slope
