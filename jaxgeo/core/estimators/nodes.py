"""From one split's weighted nodes to its scores, and the check that the nodes cover its mass."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float

from jaxgeo.core.estimators.psis import smooth
from jaxgeo.core.estimators.reducer import (
    Outcome,
    Reduction,
    batch_error,
    reduce_ratios,
    without_failures,
)
from jaxgeo.core.inference.lattice import Nodes, Patch, place
from jaxgeo.core.models.interface import HeldOut
from jaxgeo.core.models.predictive import single
from jaxgeo.core.numerics.arrays import AnyArray, namespace
from jaxgeo.core.numerics.weights import effective_size, moments

SHIFTS, SCOUTS_SHARE = 4, 0.08
TOLERANCE = 0.015
"""The standard error allowed in one split's log score."""

# Four shifts can agree by chance, and do when they all miss some mass. Few nodes then have weight.
_FEWEST_EFFECTIVE_NODES = 3.5 * SHIFTS
_FEWEST_WITH_SCOUTS = 21
_MOST_FAILED = 0.01


class Coverage(NamedTuple):
    """How the nodes serve one split.

    Attributes:
        log_weights: of the nodes, in the posteriors given y_T, and given y_T and y_V.
        means: of the nodes' coordinates in those posteriors.
        disagreement: the variance of the second's mean between shifts, over its own variance.
        strained: the model found that these nodes, or its own rule at them, may not serve.
    """

    log_weights: Float[AnyArray, "2 nodes"]
    means: Float[AnyArray, "2 d"]
    disagreement: Float[AnyArray, " d"]
    strained: Bool[AnyArray, ""]


def node_count(n: int, d: int) -> int:
    """Nodes in each shift, for n rows and d dimensions.

    Few rows give a posterior far from normal, and nodes are cheap then. In two dimensions the
    counts are Fibonacci numbers, whose lattices are the best.
    """
    count = (89, 55, 34, 21, 13)[np.searchsorted([30, 70, 400, 5000], n)]
    return int(count * 3 ** (d - 2)) if d > 1 else (5, min(count, 21))[d]


def widened(patch: Patch, alpha: AnyArray) -> Patch:
    """For posteriors given a share α of the rows. The prior bounds how wide they can be."""
    return patch._replace(root=patch.root * (0.9 * alpha + 0.1) ** -0.5)


def first_nodes(patch: Patch, scouts: Patch, count: int, shifts: Float[AnyArray, "r d"]) -> Nodes:
    """The nodes that all splits share. Scouts look for mass far off, unless the rule is short."""
    if count < _FEWEST_WITH_SCOUTS:
        return place([patch], [1], count, shifts)
    return place([patch, scouts], [1 - SCOUTS_SHARE, SCOUTS_SHARE], count, shifts)


def reduce_nodes(
    held_out: HeldOut,
    positions: Float[Array, "r m d"],
    scored: Bool[Array, " k"],
    observed: Float[Array, " k"],
    unit: Float[Array, ""],
    reduction: Reduction,
) -> tuple[Outcome, Coverage]:
    """As `reduce_split`, for j predictives at each node, in the order j, shift, node.

    `held_out.log_weight` includes the prior and the node's volume. Each shift is one batch of the
    error, and the other batches are zero, so that outcomes of nodes and of draws can be paired.
    Pareto's k and the effective size are those of the nodes' weights. `failed` is left at 0: a node
    far out in a tail may fail and do no harm, so the model must say how much mass is in doubt.
    """
    (shifts, count, d), batches = positions.shape, reduction.batches
    held_out, _ = without_failures(held_out)
    log_ratios = jnp.stack([held_out.log_weight, held_out.log_weight + held_out.log_scored])
    by_node = logsumexp(log_ratios.reshape(2, -1, shifts * count), 1)
    by_node = jax.lax.stop_gradient(by_node)
    weights = jax.nn.softmax(by_node)
    log_weights = single(jax.nn.log_softmax(by_node))
    pareto_k = jax.vmap(smooth)(log_weights).pareto_k.astype(weights.dtype)
    checks = pareto_k, effective_size(weights), jnp.zeros_like(unit)
    runs = log_ratios.shape[1] // count
    outcome = reduce_ratios(held_out, log_ratios, checks, scored, observed, unit, reduction, runs)
    spaced = np.arange(batches) == (np.arange(runs) % shifts * batches // shifts)[:, None]
    spaced = spaced * math.sqrt(shifts / (shifts - 1) * (batches - 1) / batches)
    deviations = (outcome.deviations[:, :, None] * spaced.astype(unit.dtype)).sum(1)
    # The paper's error takes its terms as independent, which those of a lattice are not.
    outcome = outcome._replace(deviations=deviations, spread=batch_error(deviations) ** 2)
    flat = positions.reshape(shifts * count, d)
    by_shift = (jax.nn.softmax(by_node[1].reshape(shifts, count, 1), 1) * positions).sum(1)
    means, covariances = jax.vmap(moments, (None, 0))(flat, weights)
    disagreement = by_shift.var(0, ddof=1) / jnp.diagonal(covariances[1])
    return outcome, Coverage(log_weights, means, disagreement, jnp.array(False))


def uncovered(
    outcomes: Outcome, coverage: Coverage, tolerance: float = TOLERANCE
) -> Bool[AnyArray, " sets"]:
    """Whether the shifts disagree on a log score, few nodes carry it, or the model has doubts."""
    xp, d = namespace(outcomes.values), coverage.disagreement.shape[-1]
    enough = outcomes.ess.min(-1) >= _FEWEST_EFFECTIVE_NODES * (d > 0)
    agreed = batch_error(outcomes.deviations[..., 0, :]) <= tolerance
    sound = xp.isfinite(outcomes.values[..., 0]) & (outcomes.failed <= _MOST_FAILED)
    return ~(enough & agreed & sound) | coverage.strained
