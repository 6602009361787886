"""From one split's forecasts at all the nodes to its scores."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxgeo.core.estimators.nodes import Coverage, reduce_nodes
from jaxgeo.core.estimators.reducer import Outcome, Reduction, reduce_ratios
from jaxgeo.core.inference.lattice import Nodes
from jaxgeo.core.models.interface import HeldOut
from jaxgeo.core.models.predictive import Sampled, single
from jaxgeo.core.numerics.batching import each, take
from jaxgeo.core.numerics.weights import normalised
from jaxgeo.core.propagation.held_out import Forecast
from jaxgeo.core.propagation.model import LatentGaussian

_SINGULAR = 1e-6


@jax.tree_util.register_static
@dataclass(frozen=True)
class Replicates:
    """How many copies of y_V to simulate."""

    count: int


def _root(matrix: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """Rᵀ with RRᵀ = matrix. Rows that share a location and have no nugget make it singular."""

    def step(rest: Array, k: Array) -> tuple[Array, Array]:
        row = jnp.where(rest[k, k] > _SINGULAR * matrix[k, k], rest[k] / jnp.sqrt(rest[k, k]), 0)
        return rest - row[:, None] * row, row

    return jax.lax.scan(step, matrix, jnp.arange(len(matrix)))[1]


def score(
    model: LatentGaussian,
    nodes: Nodes,
    forecast: Forecast,
    rows: Int[Array, " k"],
    scored: Bool[Array, " k"],
    key: PRNGKeyArray,
    replicates: Replicates,
    reduction: Reduction,
) -> tuple[Outcome, Coverage]:
    """The log scores are sums over the nodes. The others come from replicates of y_V, at nodes
    that are resampled by their weights.

    Args:
        forecast: with the nodes on its first axis, and whole log weights.
    """
    family, (shifts, count, d) = take(model.family, rows[:, None]), nodes.positions.shape
    given, log_each = (scored, family.y[:, 0], jnp.ones(())), single(forecast.log_each.T)
    log_weight, log_scored = forecast.log_weight, forecast.log_scored
    summed, coverage = reduce_nodes(
        HeldOut(log_weight, log_scored, log_scored, Sampled(jnp.zeros_like(log_each), log_each)),
        nodes.positions,
        *given,
        replace(reduction, scores=()),
    )
    for_nodes, for_eta, for_y = jax.random.split(key, 3)
    levels = (jnp.arange(replicates.count) + jax.random.uniform(for_nodes)) / replicates.count
    totals = normalised(log_weight + 0 * log_scored).cumsum()
    picks = jnp.searchsorted(totals, levels * totals[-1])
    noise = jax.random.normal(for_eta, (replicates.count, len(rows)), jnp.float32)
    if forecast.matrix is None:
        noise *= jnp.sqrt(forecast.eta.variance)[picks]
    else:
        roots = each(_root, forecast.matrix)
        noise = each(lambda one: one[0] @ roots[one[1]], (noise, picks))
    positions = nodes.positions.reshape(shifts * count, d)[picks]
    params = jax.vmap(lambda position: model.priors.constrain(position)[0])(positions)
    error = family.simulate(for_y, (forecast.eta.mean[picks] + noise).T, params) - family.y
    error, even = jnp.where(scored[:, None], error, 0), jnp.zeros((2, replicates.count))
    held_out = HeldOut(
        even[0], even[0], even[0], Sampled(single(error), single(error)), None, error
    )
    checks = summed.pareto_k, summed.ess, summed.failed
    drawn = reduce_ratios(held_out, even, checks, *given, reduction, reduction.batches)
    values, deviations, spread = (
        jnp.concatenate([a, b[1:]]) for a, b in zip(summed[:3], drawn[:3], strict=True)
    )
    sites = drawn.sites._replace(log_score=summed.sites.log_score)
    return Outcome(values, deviations, spread, *checks, sites), coverage
