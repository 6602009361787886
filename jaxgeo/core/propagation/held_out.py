"""The held-out kernel of expectation propagation, and its check.

Removing the terms of rows R from a fit needs only P_RR and g_R: z_R given the rest has the
precision P_RR, as for a Gaussian response. That takes the training rows' terms to stay as they
are, though they were matched to cavities that had seen R. `movement` measures what that costs
each row, and `held_out` matches the rows that it is given again.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxgeo.core.models.families import Family
from jaxgeo.core.models.interface import Params, Request, Split
from jaxgeo.core.numerics import blocks
from jaxgeo.core.numerics.batching import take
from jaxgeo.core.numerics.linalg import cholesky, invert_lower, log_determinant, solve_lower
from jaxgeo.core.propagation.model import LatentGaussian, Posterior
from jaxgeo.core.propagation.sites import Fit, Pseudo, Sites, compare, least_variance, propagate
from jaxgeo.core.propagation.tilted import Normal, tilt


class Node(NamedTuple):
    """What every split needs of one fit. `brackets` are the rows' own terms in log p(y)."""

    params: Params
    sites: Sites
    posterior: Posterior
    brackets: Float[Array, " n"]

    @classmethod
    def of(cls, model: LatentGaussian, position: Float[Array, " d"], sites: Sites) -> "Node":
        params = model.priors.constrain(position)[0]
        posterior = model.conditioner(params)(sites)
        brackets = compare(model.family, params, sites, posterior.pseudo)[2]
        return cls(params, sites, posterior, brackets)


class Forecast(NamedTuple):
    """One split at one node. The arrays cover its last k slots.

    Attributes:
        log_weight: log p(y_T | θ) − log p(y | θ).
        log_scored: log p(y_V | y_T, θ), and `log_each` the same for each row alone.
        eta: its distribution given y_T, and `matrix` its covariance if replicates are wanted.
        change: the largest that was left in the terms that were matched again.
    """

    log_weight: Float[Array, ""]
    log_scored: Float[Array, ""]
    log_each: Float[Array, " k"]
    eta: Normal
    matrix: Float[Array, "k k"] | None
    change: Float[Array, ""]


def _whitened(posterior: Posterior, split: Split) -> Float[Array, "m t b"]:
    """The rows of AU, in the windows that hold them."""
    window, slot = split.links
    found = posterior.whitener.at[window, slot.T].get(mode="fill", fill_value=0)
    return found * posterior.share[split.rows, None, None]


def _precision(
    model: LatentGaussian, posterior: Posterior, rows: Array, others: Array, between: Array
) -> Array:
    """A block of P, from that block of A B⁻¹ Aᵀ."""
    location, share, leverage = model.windows.location, posterior.share, posterior.leverage
    pooled = (location[rows, None] == location[others]) * share[rows, None] * share[others]
    return ((rows[:, None] == others) - pooled) + between - leverage[rows] @ leverage[others].T


def _rematch(
    family: Family, params: Params, sites: Sites, mean: Array, matrix: Array, active: Array
) -> Fit:
    """Expectation propagation on a few rows, whose η has this normal prior."""
    matrix, mean = blocks.padded(matrix, active), jnp.where(active, mean, 0)

    def condition(sites: Sites) -> Pseudo:
        scale = jnp.sqrt(sites.precision)
        lower = cholesky(jnp.eye(len(mean)) + scale[:, None] * scale * matrix)
        whitener = invert_lower(lower)
        white = whitener @ (scale * (sites.value - mean))
        deviance = active @ (2 * jnp.log(jnp.diagonal(lower)) + white**2)
        return Pseudo(scale, white @ whitener, (whitener**2).sum(0), -deviance / 2)

    return propagate(condition, family, params, sites, active)


def held_out(model: LatentGaussian, node: Node, split: Split, request: Request) -> Forecast:
    """Predict one split.

    Args:
        split: any slots before the last `request.width` are training rows to match again. They are
            marked as left out, since their old terms are.
    """
    rows, used, pseudo = split.rows, split.left_out, node.posterior.pseudo
    again, last = len(rows) - request.width, slice(-request.scored, None)
    family, sites, scale = take((model.family, node.sites, pseudo.scale), rows)
    white = _whitened(node.posterior, split).reshape(len(rows), -1)
    block = _precision(model, node.posterior, rows, rows, white @ white.T)
    lower = cholesky(blocks.padded(block, used))
    root = invert_lower(lower)
    surprise = root @ (used * pseudo.gradient[rows])
    removed = (log_determinant(lower) - surprise @ surprise) / 2 + used @ node.brackets[rows]
    root /= scale
    mean = jnp.where(used, sites.value - surprise @ root, 0)
    matrix = blocks.padded(root.T @ root - jnp.diag(1 / sites.precision), used)

    def rematch(slots: Array, active: Bool[Array, " j"]) -> Fit:
        given = (take(sites, slots), mean[slots], matrix[slots][:, slots], active[slots])
        return _rematch(take(family, slots), node.params, *given)

    log_weight, log_both, change = -removed, jnp.zeros(()), jnp.zeros(())
    slots = jnp.arange(len(rows))
    if request.buffered:
        both = rematch(
            jnp.append(slots[:again], slots[last]), split.scored | (slots < again) & used
        )
        log_both, change = both.log_evidence - removed, both.change
    centre, spread = mean[last], matrix[last, last]
    if again:
        trained = rematch(slots[:again], used)
        log_weight, change = log_weight + trained.log_evidence, jnp.maximum(change, trained.change)
        scale = used[:again] * jnp.sqrt(trained.sites.precision)
        lower = cholesky(jnp.eye(again) + scale[:, None] * scale * matrix[:again, :again])
        columns = jnp.column_stack([matrix[:again, last], trained.sites.value - mean[:again]])
        solved = solve_lower(lower, scale[:, None] * columns)
        centre += solved[:, -1] @ solved[:, :-1]
        spread -= solved[:, :-1].T @ solved[:, :-1]
    eta = Normal(centre, jnp.maximum(jnp.diagonal(spread), least_variance(sites)[last]))
    log_each = tilt(take(family, last), node.params, eta, centre).log_mass
    joint = spread if request.replicates else None
    return Forecast(log_weight, log_both - log_weight, log_each, eta, joint, change)


def movement(model: LatentGaussian, node: Node, split: Split, request: Request) -> Array:
    """What each training row would add to the split's log score, were its cavity updated.

    It is the change in the row's bracket: zero for a Gaussian likelihood, and otherwise the first
    term of Opper, Paquet and Winther's (2009) expansion about the fixed point.
    """
    windows, posterior, rows = model.windows, node.posterior, split.rows
    pseudo, window = posterior.pseudo, split.links.window
    white = _whitened(posterior, split).transpose(1, 2, 0)
    between = windows.scatter(posterior.whitener[window] @ white, window)
    between = posterior.share[:, None] * between[windows.location]
    columns = _precision(model, posterior, jnp.arange(model.n), rows, between)
    trained = split.roles(model.n) == 0

    def brackets(removed: Bool[Array, " m"]) -> Float[Array, " n"]:
        root = invert_lower(cholesky(blocks.padded(columns[rows], removed))) * removed
        white = jnp.where(trained[:, None], columns @ root.T, 0)
        without = pseudo._replace(
            gradient=pseudo.gradient - white @ (root @ pseudo.gradient[rows]),
            diagonal=pseudo.diagonal - (white**2).sum(1),
        )
        return compare(model.family, node.params, node.sites, without)[2]

    with_scored = brackets(split.left_out & ~split.scored) if request.buffered else node.brackets
    return jnp.where(trained, brackets(split.left_out) - with_scored, 0)
