"""The density of a split's rows under GLG, averaged over many draws of their ln δ.

This is most of the work of scoring, so it is done in single precision wherever that has the digits.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxgeo.core.models.interface import Split
from jaxgeo.core.models.predictive import single
from jaxgeo.core.numerics import blocks
from jaxgeo.core.numerics.special import normal_log_density

# Single precision then leaves a relative error below 1e-4 in every term.
_LEAST_PIVOT_SHARE = 1e-3


class AtOwn(NamedTuple):
    """z_V = Δ^½ (y_V − Xβ) given z_T, at the chain's own δ_V.

    Attributes:
        signal: its covariance less `white`, the nugget's part.
    """

    signal: Float[Array, "m m s"]
    white: Float[Array, "m s"]
    z: Float[Array, "m s"]
    mean: Float[Array, "m s"]
    log_delta: Float[Array, "m s"]


class Averaged(NamedTuple):
    """log E f(left out)^α and log E f(scored), and the latter's quadratic form at one draw."""

    log_tempered: Float[Array, " s"]
    log_scored: Float[Array, " s"]
    quadratic: Float[Array, " s"]


def at_draw(values: Float[Array, "... r s"], index: Int[Array, " s"]) -> Float[Array, "... s"]:
    index = index.reshape(*[1] * (values.ndim - 1), -1)
    return jnp.take_along_axis(values, index, -2, mode="clip")[..., 0, :]


def _average(
    changes: Array, own: AtOwn, split: Split, alpha: Array, shown: Array, buffered: bool
) -> tuple[Averaged, Bool[Array, " s"]]:
    """In the precision of `own`, and whether single precision is enough."""
    growth = jnp.exp(changes.astype(own.z.dtype) / 2)
    white, surprise = own.white[:, None] * growth**2, own.z[:, None] * growth - own.mean[:, None]
    # In reverse, the scored rows come first and the leading terms are those of their margin.
    terms = blocks.eliminate_shifted(own.signal[::-1, ::-1], white[::-1], surprise[::-1])

    def density_of(rows: Bool[Array, " m"]) -> tuple[Array, Array]:
        log_det, quadratic = terms.totals(rows[::-1])
        log_det -= blocks.total(rows[:, None, None] * (own.log_delta[:, None] + changes))
        return normal_log_density(quadratic, log_det, rows.sum().astype(growth.dtype)), quadratic

    log_scored, quadratic = density_of(split.scored)
    log_left_out = density_of(split.left_out)[0] if buffered else log_scored
    logs = jnp.stack([alpha.astype(growth.dtype) * log_left_out, log_scored], 1)
    # `log_mean_exp`, with its reductions written out so that XLA vectorises them.
    top = reduce(jnp.maximum, logs)
    log_tempered, log_scored = top + jnp.log(blocks.total(jnp.exp(logs - top)) / len(logs))
    sizes = (blocks.diagonal(own.signal) + _LEAST_PIVOT_SHARE * own.mean**2)[::-1, None]
    least = reduce(jnp.minimum, reduce(jnp.minimum, terms.pivots / sizes))
    sound = (least > _LEAST_PIVOT_SHARE) & jnp.isfinite(log_tempered + log_scored)
    return Averaged(log_tempered, log_scored, at_draw(quadratic, shown)), sound


def average_over(
    changes: Float[Array, "m r s"],
    own: AtOwn,
    split: Split,
    alpha: Array,
    shown: Int[Array, " s"],
    buffered: bool,
) -> Averaged:
    """Over r changes to ln δ_V. Draws whose covariance is nearly singular keep all their digits."""
    given = split, jnp.asarray(alpha), shown, buffered
    rough, sound = _average(changes, jax.tree.map(single, own), *given)
    rough = Averaged(*(leaf.astype(own.z.dtype) for leaf in rough))
    if own.z.dtype == jnp.float32:
        return rough

    def mended() -> Averaged:
        return jax.tree.map(partial(jnp.where, sound), rough, _average(changes, own, *given)[0])

    return jax.lax.cond(sound.all(), lambda: rough, mended)
