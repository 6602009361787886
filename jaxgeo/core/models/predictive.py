"""Each held-out row's predictive under each draw, on a scale where the observation is zero.

A split's predictive is the mixture of these under its importance weights. There are draws × rows
of them for every split, so they are kept and summed in single precision: that is five times
faster, and its error of 1e-6 is a thousandth of the Monte Carlo error.
"""

import math
from abc import abstractmethod
from statistics import NormalDist

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxgeo.core.numerics.special import LOG_TWO_PI, log_rising, normal_cdf, t_to_normal

Weights = Float[Array, " s"]
Estimate = tuple[Float[Array, " k"], Float[Array, "k s"]]
"""A value for each row, and terms whose weighted mean moves as that value does."""

# The last step of the search, in scales. Each Newton step squares the error, and one more follows.
_LAST_NEWTON_STEP, _LAST_BISECTION = 3e-2, 1e-3
_MOST_QUANTILE_STEPS = 60


def single(array: Array) -> Array:
    return array.astype(jnp.float32)


def mix(terms: Float[Array, "k s"], weights: Weights) -> Float[Array, " k"]:
    return (terms * weights).sum(-1)


class Predictive(eqx.Module):
    """The predictive of each of k held-out sites under each of s draws.

    Attributes:
        location: the predictive mean, or one replicate, less the observation.
    """

    location: Float[Array, "k s"]

    @abstractmethod
    def variance(self) -> Float[Array, "k s"]:
        """About `location`."""

    @abstractmethod
    def log_density(self) -> Float[Array, "k s"]:
        """At the observation."""

    @abstractmethod
    def below(self) -> Float[Array, "k s"]:
        """The probability of a value below the observation, and half that of a tie."""

    @abstractmethod
    def lower_quantile(self, weights: Weights, probability: float) -> Estimate: ...

    @abstractmethod
    def crps(self, weights: Weights) -> Estimate: ...

    def upper_quantile(self, weights: Weights, probability: float) -> Estimate:
        """The value exceeded with this probability, by reflection: small areas round better."""
        mirror = eqx.tree_at(lambda predictive: predictive.location, self, -self.location)
        value, terms = mirror.lower_quantile(weights, probability)
        return -value, -terms


class LocationScale(Predictive):
    """Normal predictives, or Student-t if `df` is given."""

    scale: Float[Array, "k s"]
    df: Float[Array, " s"] | None = None

    def variance(self) -> Array:
        return self.scale**2 * (1 if self.df is None else self.df / (self.df - 2))

    def _standard(self, x: Float[Array, " k"] | None) -> Array:
        return (-self.location if x is None else x[:, None] - self.location) / self.scale

    def _log_kernel(self, z: Array) -> Array:
        if self.df is None:
            return -(z**2 + LOG_TWO_PI) / 2
        return (
            log_rising(self.df / 2, 0.5)
            - ((self.df + 1) * jnp.log1p(z**2 / self.df) + LOG_TWO_PI) / 2
        )

    def cdf(self, x: Float[Array, " k"] | None = None) -> Array:
        z = self._standard(x)
        return normal_cdf(z if self.df is None else t_to_normal(z, self.df))

    def density(self, x: Float[Array, " k"] | None = None) -> Array:
        return jnp.exp(self._log_kernel(self._standard(x))) / self.scale

    def log_density(self) -> Array:
        return self._log_kernel(self._standard(None)) - jnp.log(self.scale)

    def below(self) -> Array:
        return self.cdf()

    def _search(self, weights: Weights, probability: float) -> Float[Array, " k"]:
        """Newton's method from the normal approximation, bisecting when it leaves its bracket."""
        mean = mix(self.location, weights)
        sd = jnp.sqrt(mix((self.location - mean[:, None]) ** 2 + self.variance(), weights))
        scale = 1 / mix(1 / self.scale, weights)

        def refine(state: tuple[Array, ...]) -> tuple[Array, ...]:
            x, low, high, _, count = state
            excess = mix(self.cdf(x), weights) - probability
            low, high = jnp.where(excess < 0, x, low), jnp.where(excess < 0, high, x)
            newton = x - excess / mix(self.density(x), weights)
            inside = (newton >= low) & (newton <= high)
            new = jnp.where(inside, newton, (low + high) / 2)
            tolerance = scale * jnp.where(inside, _LAST_NEWTON_STEP, _LAST_BISECTION)
            return new, low, high, (jnp.abs(new - x) > tolerance).any(), count + 1

        reach = sd / math.sqrt(min(probability, 1 - probability))  # Chebyshev's bound
        guess = mean + NormalDist().inv_cdf(probability) * sd
        start: tuple[Array, ...] = (
            guess,
            mean - reach,
            mean + reach,
            jnp.array(True),
            jnp.array(0),
        )
        return jax.lax.while_loop(lambda s: s[3] & (s[4] < _MOST_QUANTILE_STEPS), refine, start)[0]

    def lower_quantile(self, weights: Weights, probability: float) -> Estimate:
        frozen, frozen_weights = jax.lax.stop_gradient((self, weights))
        x = frozen._search(frozen_weights, probability)
        # A last Newton step, outside the loop, carries the gradient and each draw's influence.
        slope = jnp.maximum(mix(self.density(x), weights), 1e-6 / mix(self.scale, weights))
        terms = (probability - self.cdf(x)) / slope[:, None]
        return x + mix(terms, weights), terms

    def crps(self, weights: Weights) -> Estimate:
        """E|X| in closed form, less ∫F(1 − F) by the trapezoid rule on a sinh grid."""
        z = self._standard(None)
        heavier = 1 if self.df is None else (self.df + z**2) / (self.df - 1)
        distance = self.scale * (
            z * (2 * self.cdf() - 1) + 2 * heavier * jnp.exp(self._log_kernel(z))
        )
        centre, width = mix(self.location, weights), jnp.exp(mix(jnp.log(self.scale), weights))
        step = 0.1

        def add_node(estimate: Estimate, t: Array) -> tuple[Estimate, None]:
            areas = self.cdf(centre + width * jnp.sinh(t))
            area, length = mix(areas, weights), step * width * jnp.cosh(t)
            value = estimate[0] - length * area * (1 - area)
            return (value, estimate[1] - (length * (1 - 2 * area))[:, None] * areas), None

        nodes = step * jnp.arange(-44, 45, dtype=z.dtype)
        return jax.lax.scan(add_node, (mix(distance, weights), distance), nodes)[0]


class Sampled(Predictive):
    """Predictives known by one replicate a draw, and by their density at the observation."""

    at_observation: Float[Array, "k s"]

    def variance(self) -> Array:
        return jnp.zeros_like(self.location)

    def log_density(self) -> Array:
        return self.at_observation

    def below(self) -> Array:
        return (1 - jnp.sign(self.location)) / 2

    def _sorted(self, weights: Weights) -> tuple[Array, Array, Array]:
        order = jnp.argsort(self.location, axis=-1)
        return order, jnp.take_along_axis(self.location, order, -1), weights[order]

    def upper_quantile(self, weights: Weights, probability: float) -> Estimate:
        """With no reflection, so that the compiler sorts only once."""
        return self.lower_quantile(weights, 1 - probability)

    def lower_quantile(self, weights: Weights, probability: float) -> Estimate:
        _, values, masses = self._sorted(weights)
        window = 0.6 * min(probability, 1 - probability)
        levels = probability + window * jnp.array([-1, 0, 1], values.dtype)
        ranks = (masses.cumsum(-1)[:, None] < levels[:, None]).sum(-1)
        before, value, after = jnp.take_along_axis(values, ranks, -1, mode="clip").T
        sparsity = (after - before) / (2 * window)
        return value, (self.location > value[:, None]) * sparsity[:, None]

    def crps(self, weights: Weights) -> Estimate:
        order, values, masses = self._sorted(weights)
        moment = (masses * values).cumsum(-1)
        apart = values * (2 * masses.cumsum(-1) - 1) + moment[:, -1:] - 2 * moment
        apart = jnp.put_along_axis(apart, order, apart, -1, inplace=False)
        distance = jnp.abs(self.location)
        return mix(distance - apart / 2, weights), distance - apart
