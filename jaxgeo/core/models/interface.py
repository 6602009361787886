"""What the samplers and estimators ask of a model. They never ask which model it is."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from jaxgeo.core.models.predictive import Predictive
from jaxgeo.core.numerics.arrays import AnyArray

Params = dict[str, Array]


class Split(NamedTuple):
    """The rows left out of training, in m slots: padding, then unscored rows, then scored rows.

    Attributes:
        links: whatever else the model looked up for these rows in `Model.locate`.
    """

    rows: Int[AnyArray, " m"]
    left_out: Bool[AnyArray, " m"]
    scored: Bool[AnyArray, " m"]
    links: Any = None

    def roles(self, n: int) -> Int[Array, " n"]:
        """0 for a row that is trained on, 1 for one that is scored, 2 for one that is neither."""
        return jnp.zeros(n, int).at[self.rows].add(2 * self.left_out - self.scored)


class Tempering(eqx.Module):
    """The target π(θ) f(y_T | θ)^a f(y_T, y_V | θ)^b, with `powers` (a, b).

    The tempered posterior leaves out nothing and has powers (α, 0); a refit has (1, 0); a bridge
    from a refit to the posterior given V too has (1 − t, t).

    Attributes:
        size: at least the number of rows with a power. No more than this are factorised.
    """

    split: Split
    powers: Float[AnyArray, " 2"]
    size: int = eqx.field(static=True)

    def arrange(self, n: int) -> tuple[Int[Array, " n"], Int[Array, " 2"]]:
        """The rows with T first and V next, and the sizes of T and of T ∪ V."""
        roles = self.split.roles(n)
        counts = jnp.stack([(roles < 1).sum(), (roles < 2).sum()])
        return jnp.argsort(roles, stable=True), jnp.minimum(counts, self.size)


class Point(NamedTuple):
    """A target's log density at a position, and the parameters that the position stands for.

    Attributes:
        pivot: the smallest conditional variance met, as a share of the marginal variance.
            Rounding errors are about the machine epsilon over this.
    """

    log_density: Float[AnyArray, ""]
    params: Params
    pivot: Float[AnyArray, ""]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Request:
    """What a batch of splits needs, as far as that shapes the compiled program.

    Attributes:
        width: slots in a split.
        scored: most scored rows in a split; predictives cover this many last slots.
        trained: most training rows in a split.
        buffered: some row is left out but not scored.
        shared: it pays to invert each draw's covariance once for all splits. That serves
            any number of training rows, whatever `trained` says.
        replicates: joint replicates are wanted.
        integrate: integrate out the latent variables of the rows left out.
    """

    width: int
    scored: int
    trained: int
    buffered: bool = False
    shared: bool = True
    replicates: bool = False
    integrate: bool = True


class HeldOut(NamedTuple):
    """One split under s draws, in the model's own units.

    Attributes:
        log_weight: log f(y_T | θ) − α log f(y | θ), or its integrated form.
        log_scored: log f(y_V | y_T, θ), or its integrated form.
        log_scored_own: the same at the draw's own latent variables, for bridges.
        predictive: each scored row's predictive.
        mahalanobis: E √((y_rep − y_V)ᵀC⁻¹(y_rep − y_V)), if the model has a C.
        replicate: a joint draw of y_rep − y_V, if requested.
    """

    log_weight: Float[AnyArray, " s"]
    log_scored: Float[AnyArray, " s"]
    log_scored_own: Float[AnyArray, " s"]
    predictive: Predictive
    mahalanobis: Float[AnyArray, " s"] | None = None
    replicate: Float[AnyArray, "k s"] | None = None


class Model(eqx.Module):
    """A prior and a likelihood, with their data.

    A sampler moves an unconstrained position, whose first `free` coordinates it must learn the
    shape of. The others are roughly standard normal: either in every target, or, if `latent`,
    under the prior only.

    Attributes:
        tilts_scored: a refit's latent variables depend on which rows the split scores.
        nearly_normal: the data seldom move the latent variables far from their prior, so short
            Hamiltonian paths are worth trying.
        observed: the response in the user's units.
        unit: the user's units in one of the model's.
    """

    tilts_scored: ClassVar[bool] = False
    nearly_normal: ClassVar[bool] = False
    observed: Float[Array, " n"]
    unit: Float[Array, ""]

    @property
    def n(self) -> int:
        return len(self.observed)

    @property
    def latent(self) -> bool:
        return False

    def predicts_at_random(self, request: Request) -> bool:
        """Whether `factorise` uses its key. If not, a draw that repeats is predicted once."""
        return True

    @property
    @abstractmethod
    def free(self) -> int: ...

    @abstractmethod
    def starts(self) -> Float[np.ndarray, "k d"]:
        """Positions to look for the mode from."""

    def held_while_climbing(self) -> np.ndarray:
        """Which coordinates stay at their start, because the mode is far from their mass."""
        return np.array(False)

    @abstractmethod
    def target(self, tempering: Tempering) -> Callable[[Float[Array, " d"]], Point]:
        """The log density of a position, up to a constant that every tempering shares."""

    @abstractmethod
    def factorise(self, params: Params, key: PRNGKeyArray, request: Request) -> PyTree:
        """The work for one draw that all splits share."""

    @abstractmethod
    def held_out(self, factors: PyTree, split: Split, alpha: Array, request: Request) -> HeldOut:
        """Predict one split from the factors of many draws, stacked on their last axis."""

    def plateaus(self) -> tuple[Float[np.ndarray, "k free"], Float[np.ndarray, "k free"]]:
        """Centres and spreads of regions that can hold mass without holding a mode."""
        return np.zeros((0, self.free)), np.zeros((0, self.free))

    def locate(self, splits: Split) -> Split:
        """Add `links` to a batch of splits, on the host."""
        return splits

    def draw_bytes(self) -> int:
        """The working memory that one draw takes, roughly."""
        return 32 * self.n**2
