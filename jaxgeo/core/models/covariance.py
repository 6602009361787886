"""What a model needs from Σ = sill·R + nugget·I, however Σ is represented."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxgeo.core.models.interface import Params, Request, Split, Tempering
from jaxgeo.core.numerics import blocks
from jaxgeo.core.spatial.correlation import Correlation


class Gram(NamedTuple):
    """ZᵀΣ⁻¹Z and log |Σ| for Z = [X y], on the two sets of rows of a tempering."""

    matrix: Float[Array, "2 q q"]
    log_det: Float[Array, " 2"]
    size: Float[Array, " 2"]
    pivot: Float[Array, ""]


class Terms(NamedTuple):
    """log |Σ| and rᵀΣ⁻¹r of some rows, perhaps given others."""

    log_det: Array
    quadratic: Array

    def less(self, other: "Terms") -> "Terms":
        return Terms(self.log_det - other.log_det, self.quadratic - other.quadratic)


class Conditional(NamedTuple):
    """A split's last k slots given its training rows, under s draws.

    Attributes:
        left_out: the terms of all the rows left out, and `scored` those of the scored ones.
        error: the conditional mean less the observation.
    """

    left_out: Terms
    scored: Terms
    error: Float[Array, "k s"]
    variance: Float[Array, "k s"]
    matrix: Float[Array, "k k s"] | None


def condition_on_rest(
    precision: Float[Array, "m m s"], gradient: Float[Array, "m s"], split: Split, k: int
) -> Conditional:
    """The held-out kernel. With Q = Σ⁻¹ and g = Qr, C = (Q_VV)⁻¹ and y_V − m = C g_V.

    It costs m³ a draw, whatever n is. Eliminating the unscored rows first leaves the precision of
    the scored rows' margin, so the last pivots give their density.
    """
    matrix, surprise, elimination = blocks.sweep(
        blocks.padded(precision, split.left_out), gradient * split.left_out[:, None]
    )
    left_out, scored = (
        Terms(-log_det, quadratic)
        for log_det, quadratic in map(elimination.totals, (split.left_out, split.scored))
    )
    matrix = matrix[-k:, -k:]
    return Conditional(left_out, scored, -surprise[-k:], blocks.diagonal(matrix), matrix)


class Covariance(eqx.Module):
    correlation: Correlation

    @abstractmethod
    def grams(self, columns: Float[Array, "n q"], tempering: Tempering) -> Callable[[Params], Gram]:
        """Arrange the rows once, and return the function that a sampler calls."""

    @abstractmethod
    def factorise(
        self, params: Params, residual: Float[Array, " n"], request: Request
    ) -> tuple[Terms, PyTree]:
        """For one draw, the terms of all the rows and what `condition` will need."""

    @abstractmethod
    def condition(
        self, whole: Terms, factors: PyTree, split: Split, request: Request
    ) -> Conditional:
        """Condition on a split's training rows, for draws stacked on the last axis."""

    @abstractmethod
    def precision(
        self, params: Params, columns: Float[Array, "n q"], request: Request
    ) -> tuple[Gram, PyTree]:
        """The Gram matrix of all the rows, with no leading axis, and what `block` will need."""

    @abstractmethod
    def block(
        self, factors: PyTree, split: Split
    ) -> tuple[Float[Array, "m m"], Float[Array, "m q"]]:
        """Q_VV and (QZ)_V, for Q = Σ⁻¹."""

    def condition_columns(
        self, params: Params, whole: Gram, factors: PyTree, splits: Split, request: Request
    ) -> Conditional:
        """Condition every column of Z on the training rows of s splits, which go on the last axis.

        Quadratic forms are then q × q matrices, and errors have shape (k, q, s).
        """
        precision, gradient = jax.vmap(self.block, (None, 0), -1)(factors, splits)
        m, k = precision.shape[0], request.scored

        def given_the_rest(used: Array) -> tuple[Terms, Array, Array]:
            identity = jnp.eye(m, dtype=precision.dtype)[:, :, None]
            right = gradient * used[:, None]
            matrix, _, elimination = blocks.sweep(
                jnp.where(used[:, None] & used, precision, identity), right[:, 0]
            )
            surprise = (matrix[:, :, None] * right).sum(1)
            quadratic = (right[:, :, None] * surprise[:, None]).sum(0)
            return Terms(-blocks.log_product(elimination.pivots), quadratic), surprise, matrix

        left_out, surprise, matrix = given_the_rest(splits.left_out.T)
        scored, matrix = left_out, matrix[-k:, -k:]
        if request.buffered:
            scored = left_out.less(given_the_rest((splits.left_out & ~splits.scored).T)[0])
        return Conditional(left_out, scored, -surprise[-k:], blocks.diagonal(matrix), matrix)

    @abstractmethod
    def colour(self, params: Params, noise: Float[Array, " n"]) -> Float[Array, " n"]:
        """Turn standard normal noise into a draw from N(0, Σ)."""

    @abstractmethod
    def draw_bytes(self) -> int: ...

    def locate(self, splits: Split) -> Split:
        return splits
