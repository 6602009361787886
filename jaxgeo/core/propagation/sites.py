"""Expectation propagation (Minka 2001; Rasmussen and Williams 2006, section 3.6).

Each row's likelihood f(y | η) is replaced by a Gaussian term: a pseudo-observation z of η, with
precision τ. The row's cavity is the normal distribution of η given the other rows' terms. At the
fixed point, cavity × term has the mean and variance of cavity × f in every row, and

    log p(y) ≈ log p(z) + Σ [log ∫ cavity·f dη − log p(z_i | z_−i)].
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxgeo.core.models.families import Family
from jaxgeo.core.models.interface import Params
from jaxgeo.core.propagation.tilted import Normal, Tilted, tilt

TOLERANCE = 2e-5
"""The mean squared change in the terms, in their own standard deviations, that counts as none."""

_MOST_SWEEPS = 60
_DAMPING, _LEAST_DAMPING = 0.9, 0.2
_LEAST_VARIANCE = 1e-4
_WEAK_PRECISION = 0.02  # a weaker term's change is measured as if it had this precision


class Sites(NamedTuple):
    """The terms exp(shift·η − precision·η²/2)."""

    precision: Float[Array, " n"]
    shift: Float[Array, " n"]

    @property
    def value(self) -> Float[Array, " n"]:
        """The pseudo-observations z."""
        return self.shift / self.precision


class Pseudo(NamedTuple):
    """The Gaussian model of the scaled pseudo-observations `scale`·z, which have the precision P.

    Scaling keeps P between 0 and I, for counts of millions and for rows that say nothing.

    Attributes:
        gradient: P times their difference from their mean.
        diagonal: of P.
        log_density: their joint one, without the powers of 2π.
    """

    scale: Float[Array, " n"]
    gradient: Float[Array, " n"]
    diagonal: Float[Array, " n"]
    log_density: Float[Array, ""]


class Fit(NamedTuple):
    """Terms at their fixed point, if `change` is within `TOLERANCE`."""

    sites: Sites
    log_evidence: Float[Array, ""]
    change: Float[Array, ""]
    sweeps: Array


def least_variance(sites: Sites) -> Float[Array, " n"]:
    """Too small to matter. Rounding, or a sparse P, can put a cavity's variance below it."""
    return _LEAST_VARIANCE / (1 + sites.precision)


def cavities(sites: Sites, pseudo: Pseudo) -> Normal:
    """z_i given the others has the mean z_i − g_i/(s_i P_ii) and the variance 1/(s_i² P_ii)."""
    scale, gradient, diagonal, _ = pseudo
    variance = 1 / (scale**2 * diagonal) - 1 / sites.precision
    mean = sites.value - gradient / (scale * diagonal)
    return Normal(mean, jnp.maximum(variance, least_variance(sites)))


def matched(cavity: Normal, tilted: Tilted) -> Sites:
    """The terms that give cavity × term the tilted moments."""
    floor = jnp.finfo(cavity.mean.dtype).eps ** 0.5
    precision = jnp.maximum(1 / tilted.variance - 1 / cavity.variance, floor)
    return Sites(precision, precision * tilted.mean + (tilted.mean - cavity.mean) / cavity.variance)


def compare(
    family: Family, params: Params, sites: Sites, pseudo: Pseudo
) -> tuple[Normal, Tilted, Float[Array, " n"]]:
    """Each row's cavity, its tilted moments, and its bracket in the formula for log p(y)."""
    cavity = cavities(sites, pseudo)
    centre = (cavity.mean + cavity.variance * sites.shift) / (1 + cavity.variance * sites.precision)
    tilted = tilt(family, params, cavity, centre)
    own = (jnp.log(pseudo.diagonal) - pseudo.gradient**2 / pseudo.diagonal) / 2
    return cavity, tilted, tilted.log_mass - own


def first_sites(family: Family, params: Params, mean: Float[Array, " n"]) -> Sites:
    """Terms to start from: those of cavities with this mean and a variance of 1."""
    cavity = Normal(mean, jnp.ones_like(mean))
    return matched(cavity, tilt(family, params, cavity, mean))


def propagate(
    condition: Callable[[Sites], Pseudo],
    family: Family,
    params: Params,
    start: Sites,
    active: Bool[Array, " n"],
) -> Fit:
    """Update all the terms at once until they settle, with more damping when a sweep overshoots.

    Args:
        active: the rows that count. The others must be independent of them.
    """

    def sweep(state: tuple[Fit, Array]) -> tuple[Fit, Array]:
        (sites, _, last, sweeps), damping = state
        pseudo = condition(sites)
        cavity, tilted, brackets = compare(family, params, sites, pseudo)
        new = matched(cavity, tilted)
        step = jax.tree.map(lambda a, b: jnp.where(active, a - b, 0), new, sites)
        slope = step.shift - step.precision * tilted.mean
        squares = slope**2 + step.precision**2 * tilted.variance / 2
        change = (squares / (sites.precision + _WEAK_PRECISION)).sum() / active.sum()
        damping = jnp.where(
            change > 0.7 * last, jnp.maximum(0.6 * damping, _LEAST_DAMPING), damping
        )
        moved = jax.tree.map(lambda a, b: a + damping * b, sites, step)
        evidence = pseudo.log_density + jnp.where(active, brackets, 0).sum()
        return Fit(moved, evidence, change, sweeps + 1), damping

    def unsettled(state: tuple[Fit, Array]) -> Array:
        return (state[0].change > TOLERANCE) & (state[0].sweeps < _MOST_SWEEPS)

    one = jnp.ones((), start.shift.dtype)
    first = Fit(start, one, one * jnp.inf, jnp.array(0))
    return jax.lax.while_loop(unsettled, sweep, (first, one * _DAMPING))[0]
