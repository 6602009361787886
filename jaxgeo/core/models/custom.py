"""A model known only through the user's own functions."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxgeo.core.models.interface import HeldOut, Model, Params, Point, Request, Split, Tempering
from jaxgeo.core.models.predictive import Sampled, single
from jaxgeo.core.numerics.batching import each
from jaxgeo.core.numerics.blocks import one_by_one

Mask = Bool[Array, " n"]
_MOST_FREE = 64  # learning the posterior's shape costs the square of this


class Functions(NamedTuple):
    log_prior: Callable[[Params], Array] | None
    log_likelihood: Callable[[Params, Mask], Array]
    predictive: Callable[[PRNGKeyArray, Params, Mask], Float[Array, " n"]]


class Factors(NamedTuple):
    params: Params
    log_whole: Array
    key: Array


class Custom(Model):
    """Every conditional density is a ratio of two likelihoods, so rows may be dependent.

    Attributes:
        factorises: the likelihood calls LAPACK, which is not safe under `vmap` on a CPU.
        work_bytes: the memory that one likelihood takes.
    """

    start: Params
    functions: Functions = eqx.field(static=True)
    factorises: bool = eqx.field(static=True, default=True)
    work_bytes: int = eqx.field(static=True, default=0)

    @property
    def _names(self) -> list[str]:
        """Small arrays first: they are the likeliest to be correlated with all the rest."""
        return sorted(self.start, key=lambda name: (self.start[name].size, name))

    @property
    def free(self) -> int:
        return min(sum(value.size for value in self.start.values()), _MOST_FREE)

    def starts(self) -> Float[np.ndarray, "1 d"]:
        return np.concatenate([np.ravel(self.start[name]) for name in self._names], dtype=float)[
            None
        ]

    def draw_bytes(self) -> int:
        return 32 * (self.work_bytes + 8 * self.n)

    def _unpack(self, position: Float[Array, " d"]) -> Params:
        ends = np.cumsum([self.start[name].size for name in self._names])
        parts = zip(self._names, jnp.split(position, ends[:-1]), strict=True)
        return {name: part.reshape(self.start[name].shape) for name, part in parts}

    def log_likelihoods(self, params: Params, masks: Bool[Array, "m n"]) -> Float[Array, " m"]:
        """`vmap` does the work that no mask affects only once."""

        def one(mask: Mask) -> Array:
            return jnp.asarray(self.functions.log_likelihood(params, mask), float)

        return each(one, masks) if self.factorises else jax.vmap(one)(masks)

    def target(self, tempering: Tempering) -> Callable[[Float[Array, " d"]], Point]:
        masks = tempering.split.roles(self.n) < jnp.array([[1], [2]])
        # A set of rows with no power repeats the other, so that 0 × ∞ cannot arise.
        masks = jnp.where(tempering.powers[:, None] > 0, masks, masks[::-1])

        def evaluate(position: Float[Array, " d"]) -> Point:
            assert self.functions.log_prior is not None
            params = self._unpack(position)
            total = tempering.powers @ self.log_likelihoods(params, masks)
            total += self.functions.log_prior(params)
            return Point(jnp.where(jnp.isnan(total), -jnp.inf, total), params, jnp.ones(()))

        return evaluate

    def factorise(self, params: Params, key: PRNGKeyArray, request: Request) -> Factors:
        whole = self.log_likelihoods(params, jnp.ones((1, self.n), bool))[0]
        return Factors(params, whole, jax.random.key_data(key))

    def held_out(self, factors: Factors, split: Split, alpha: Array, request: Request) -> HeldOut:
        roles, k = split.roles(self.n), request.scored
        rows, scored, training = split.rows[-k:], split.scored[-k:], roles == 0
        singly = training | (scored[:, None] & (rows[:, None] == jnp.arange(self.n)))
        masks = jnp.vstack([training, singly, *[roles < 2] * (k > 1)])

        def predict(params: Params, key: Array) -> tuple[Array, Array]:
            simulated = self.functions.predictive(jax.random.wrap_key_data(key), params, training)
            error = jnp.asarray(simulated, float)[rows] - self.observed[rows]
            return self.log_likelihoods(params, masks), jnp.where(scored, error, 0)

        found, error = one_by_one(predict, factors.params, factors.key)
        given = found[1:] - found[0]
        return HeldOut(
            found[0] - alpha * factors.log_whole,
            given[-1],
            given[-1],
            Sampled(single(error), single(given[:k])),
            replicate=error if request.replicates else None,
        )
