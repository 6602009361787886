"""The distribution of each row, given its linear predictor η.

Every array in a family has a row on its first axis, so indexing a family picks rows.
"""

from abc import abstractmethod
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy import special

from jaxgeo.core.models.interface import Params
from jaxgeo.core.numerics.counts import count_quantile
from jaxgeo.core.numerics.special import normal_log_density, t_log_density


class Family(eqx.Module):
    """The distribution of each row's response, given its linear predictor η.

    Attributes:
        scalars: its parameters, beside η.
        linked: η is a log or a logit. Otherwise it is the location, and `nugget` the squared scale.
    """

    scalars: ClassVar[tuple[str, ...]] = ()
    linked: ClassVar[bool] = True
    y: Float[Array, " n"]

    @classmethod
    def of(cls, y: np.ndarray, trials: np.ndarray) -> Self:
        return cls(jnp.asarray(y))

    @staticmethod
    def level(y: np.ndarray, trials: np.ndarray, offset: np.ndarray) -> float:
        """About the constant that, added to the offset, fits the total."""
        return np.log(y.sum()) - special.logsumexp(offset)

    @abstractmethod
    def log_density(self, eta: Array, params: Params) -> Array: ...

    @abstractmethod
    def simulate(self, key: PRNGKeyArray, eta: Array, params: Params) -> Array: ...


class Normal(Family):
    scalars: ClassVar[tuple[str, ...]] = ("nugget",)
    linked: ClassVar[bool] = False

    def log_density(self, eta: Array, params: Params) -> Array:
        nugget = params["nugget"]
        return normal_log_density((self.y - eta) ** 2 / nugget, jnp.log(nugget), 1)

    def simulate(self, key: PRNGKeyArray, eta: Array, params: Params) -> Array:
        return eta + jnp.sqrt(params["nugget"]) * jax.random.normal(key, eta.shape)


class Student(Family):
    scalars: ClassVar[tuple[str, ...]] = ("nugget", "df")
    linked: ClassVar[bool] = False

    def log_density(self, eta: Array, params: Params) -> Array:
        nugget = params["nugget"]
        return t_log_density((self.y - eta) ** 2 / nugget, jnp.log(nugget), 1, params["df"])

    def simulate(self, key: PRNGKeyArray, eta: Array, params: Params) -> Array:
        return eta + jnp.sqrt(params["nugget"]) * jax.random.t(key, params["df"], eta.shape)


class Gamma(Family):
    """With mean exp η, and a coefficient of variation of 1/√shape."""

    scalars: ClassVar[tuple[str, ...]] = ("shape",)

    def log_density(self, eta: Array, params: Params) -> Array:
        shape, log_ratio = params["shape"], jnp.log(self.y) - eta
        height = shape * (jnp.log(shape) - 1) - jax.lax.lgamma(shape)
        return height - shape * (jnp.expm1(log_ratio) - log_ratio) - jnp.log(self.y)

    def simulate(self, key: PRNGKeyArray, eta: Array, params: Params) -> Array:
        return jnp.exp(eta) * jax.random.gamma(key, params["shape"], eta.shape) / params["shape"]


class Counts(Family):
    """A family whose responses are whole numbers.

    Attributes:
        peak: the highest log probability that any η gives the row. The fall from it keeps its
            accuracy for large counts, where the usual formula is a difference of huge terms.
    """

    peak: Float[Array, " n"]

    @abstractmethod
    def moments(self, eta: Array) -> tuple[Array, Array]:
        """The mean and the variance: y − mean is the log density's slope, −variance its bend."""

    @abstractmethod
    def quantile(self, eta: Array, deviate: Array) -> Array:
        """The count at the level Φ(deviate)."""

    def simulate(self, key: PRNGKeyArray, eta: Array, params: Params) -> Array:
        return self.quantile(eta, jax.random.normal(key, eta.shape))


class Poisson(Counts):
    @classmethod
    def of(cls, y: np.ndarray, trials: np.ndarray) -> Self:
        return cls(jnp.asarray(y), jnp.asarray(special.xlogy(y, y) - y - special.gammaln(y + 1)))

    def log_density(self, eta: Array, params: Params) -> Array:
        log_ratio = eta - jnp.log(jnp.maximum(self.y, 1))
        excess = jnp.expm1(log_ratio)
        return self.peak - jnp.where(self.y > 0, self.y * (excess - log_ratio), excess + 1)

    def moments(self, eta: Array) -> tuple[Array, Array]:
        return jnp.exp(eta), jnp.exp(eta)

    def quantile(self, eta: Array, deviate: Array) -> Array:
        return count_quantile(deviate, jnp.exp(eta), jnp.zeros((), eta.dtype))


class Binomial(Counts):
    trials: Float[Array, " n"]

    @classmethod
    def of(cls, y: np.ndarray, trials: np.ndarray) -> Self:
        peak = special.xlogy(y, y / trials) + special.xlog1py(trials - y, -y / trials)
        peak -= special.betaln(y + 1, trials - y + 1) + np.log1p(trials)
        return cls(jnp.asarray(y), jnp.asarray(peak), jnp.asarray(trials))

    @staticmethod
    def level(y: np.ndarray, trials: np.ndarray, offset: np.ndarray) -> float:
        return special.logit((y.sum() + 0.5) / (trials.sum() + 1)) - offset.mean()

    def log_density(self, eta: Array, params: Params) -> Array:
        def fall(count: Array, log_chance: Array) -> Array:
            return count * (jnp.log(jnp.maximum(count, 1) / self.trials) - log_chance)

        success = jax.nn.log_sigmoid(eta)
        return self.peak - fall(self.y, success) - fall(self.trials - self.y, success - eta)

    def moments(self, eta: Array) -> tuple[Array, Array]:
        mean = self.trials * jax.nn.sigmoid(eta)
        return mean, mean * jax.nn.sigmoid(-eta)

    def quantile(self, eta: Array, deviate: Array) -> Array:
        chance = jax.nn.sigmoid(-jnp.abs(eta))
        rarer = count_quantile(jnp.where(eta > 0, -deviate, deviate), self.trials * chance, chance)
        rarer = jnp.minimum(rarer, self.trials)
        return jnp.where(eta > 0, self.trials - rarer, rarer)
