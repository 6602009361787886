"""The distribution of each row, given its linear predictor η.

Every array in a family has a row on its first axis, so indexing a family picks rows. Its methods
broadcast those arrays against η and the parameters.
"""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree
from scipy import special

from jaxgeo.core.models.interface import Params
from jaxgeo.core.numerics.counts import count_quantile
from jaxgeo.core.numerics.special import normal_log_density, t_log_density


class Family(eqx.Module):
    """A likelihood. A new one needs `log_density` and `respond`.

    Attributes:
        scalars: its parameters, beside η.
        least: lower ends that it sets for them, which a fixed value must exceed.
        link: `log` or `logit`. With `None`, η is the location, and `nugget` the squared scale.
        support: of the response: `real`, `positive`, `counts`, or `successes` out of trials.
        log_concave: in η, and with a right `log_rise`, so that expectation propagation is safe.
    """

    scalars: ClassVar[tuple[str, ...]] = ()
    least: ClassVar[dict[str, float]] = {}
    link: ClassVar[str | None] = "log"
    support: ClassVar[str] = "positive"
    log_concave: ClassVar[bool] = False
    y: Float[Array, " n"]

    @classmethod
    def of(cls, y: np.ndarray, trials: np.ndarray) -> Self:
        return cls(jnp.asarray(y))

    @staticmethod
    def level(y: np.ndarray, trials: np.ndarray, offset: np.ndarray) -> float:
        """About the constant that, added to the offset, fits the total."""
        return np.log(y.sum()) - special.logsumexp(offset)

    @property
    def one_sided(self) -> Bool[Array, " n"]:
        """The rows whose likelihood bounds η from one side only."""
        return self.y == 0

    @abstractmethod
    def log_density(self, eta: Array, params: Params) -> Array: ...

    def derivatives(self, eta: Array, params: Params) -> tuple[Array, Array]:
        """The first and second derivatives of each log density in its η."""

        def slope(eta: Array) -> Array:
            return jax.jvp(lambda x: self.log_density(x, params), (eta,), (jnp.ones_like(eta),))[1]

        return jax.jvp(slope, (eta,), (jnp.ones_like(eta),))

    def log_rise(self, eta: Array, params: Params) -> Array:
        """log d P(Y ≥ y | η)/dη. This form holds for scale families and Poisson mixtures."""
        return jnp.log(self.y) + self.log_density(eta, params)

    def noise(self, key: PRNGKeyArray, shape: tuple[int, ...], params: Params) -> PyTree:
        """What is random in a response, whatever η is, so that every split can share it."""
        return jax.random.normal(key, shape, self.y.dtype)

    @abstractmethod
    def respond(self, eta: Array, noise: Any, params: Params) -> Array:
        """The response that this noise gives."""

    def simulate(self, key: PRNGKeyArray, eta: Array, params: Params) -> Array:
        return self.respond(eta, self.noise(key, eta.shape, params), params)


class Normal(Family):
    scalars: ClassVar[tuple[str, ...]] = ("nugget",)
    least: ClassVar[dict[str, float]] = {"nugget": 0.0}
    link: ClassVar[str | None] = None
    support: ClassVar[str] = "real"

    def log_density(self, eta: Array, params: Params) -> Array:
        nugget = params["nugget"]
        return normal_log_density((self.y - eta) ** 2 / nugget, jnp.log(nugget), 1)

    def respond(self, eta: Array, noise: Array, params: Params) -> Array:
        return eta + jnp.sqrt(params["nugget"]) * noise


class Student(Normal):
    """At 2 degrees of freedom or fewer a row has no variance, so most scores would be infinite."""

    scalars: ClassVar[tuple[str, ...]] = ("nugget", "df")
    least: ClassVar[dict[str, float]] = {"nugget": 0.0, "df": 2.0}

    def log_density(self, eta: Array, params: Params) -> Array:
        nugget = params["nugget"]
        return t_log_density((self.y - eta) ** 2 / nugget, jnp.log(nugget), 1, params["df"])

    def noise(self, key: PRNGKeyArray, shape: tuple[int, ...], params: Params) -> Array:
        return jax.random.t(key, params["df"], shape, self.y.dtype)


class Counts(Family):
    """A family whose responses are whole numbers.

    Attributes:
        peak: the highest log probability that any η gives the row. The fall from it keeps its
            accuracy for large counts, where the usual formula is a difference of huge terms.
    """

    support: ClassVar[str] = "counts"
    log_concave: ClassVar[bool] = True
    peak: Float[Array, " n"]


class Poisson(Counts):
    @classmethod
    def of(cls, y: np.ndarray, trials: np.ndarray) -> Self:
        return cls(jnp.asarray(y), jnp.asarray(special.xlogy(y, y) - y - special.gammaln(y + 1)))

    def log_density(self, eta: Array, params: Params) -> Array:
        log_ratio = eta - jnp.log(jnp.maximum(self.y, 1))
        excess = jnp.expm1(log_ratio)
        return self.peak - jnp.where(self.y > 0, self.y * (excess - log_ratio), excess + 1)

    def respond(self, eta: Array, noise: Array, params: Params) -> Array:
        return count_quantile(noise, jnp.exp(eta), jnp.zeros((), eta.dtype))


class Binomial(Counts):
    link: ClassVar[str | None] = "logit"
    support: ClassVar[str] = "successes"
    trials: Float[Array, " n"]

    @classmethod
    def of(cls, y: np.ndarray, trials: np.ndarray) -> Self:
        peak = special.xlogy(y, y / trials) + special.xlog1py(trials - y, -y / trials)
        peak -= special.betaln(y + 1, trials - y + 1) + np.log1p(trials)
        return cls(jnp.asarray(y), jnp.asarray(peak), jnp.asarray(trials))

    @staticmethod
    def level(y: np.ndarray, trials: np.ndarray, offset: np.ndarray) -> float:
        return special.logit((y.sum() + 0.5) / (trials.sum() + 1)) - offset.mean()

    @property
    def one_sided(self) -> Bool[Array, " n"]:
        return (self.y == 0) | (self.y == self.trials)

    def log_density(self, eta: Array, params: Params) -> Array:
        def fall(count: Array, log_chance: Array) -> Array:
            return count * (jnp.log(jnp.maximum(count, 1) / self.trials) - log_chance)

        success = jax.nn.log_sigmoid(eta)
        return self.peak - fall(self.y, success) - fall(self.trials - self.y, success - eta)

    def log_rise(self, eta: Array, params: Params) -> Array:
        return super().log_rise(eta, params) + jax.nn.log_sigmoid(-eta)

    def respond(self, eta: Array, noise: Array, params: Params) -> Array:
        chance = jax.nn.sigmoid(-jnp.abs(eta))
        rarer = count_quantile(jnp.where(eta > 0, -noise, noise), self.trials * chance, chance)
        rarer = jnp.minimum(rarer, self.trials)
        return jnp.where(eta > 0, self.trials - rarer, rarer)
