"""From one split's draws to its scores, their Monte Carlo errors and their diagnostics."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float

from jaxgeo.core.estimators.psis import smooth
from jaxgeo.core.estimators.scores import Score, WeightedPredictive
from jaxgeo.core.models.interface import HeldOut
from jaxgeo.core.models.predictive import mix, single
from jaxgeo.core.numerics.arrays import AnyArray
from jaxgeo.core.numerics.weights import effective_size

_BATCHES = 40


@jax.tree_util.register_static
@dataclass(frozen=True)
class Reduction:
    """How weighted draws are reduced to scores.

    Attributes:
        scores: those beside the log score, which always comes first.
        batches: runs of consecutive draws whose spread gives the Monte Carlo error.
        smoothed: use the Pareto-smoothed weights, not just their diagnostics.
    """

    scores: tuple[Score, ...]
    batches: int
    smoothed: bool = True


class Sites(NamedTuple):
    """Each slot's own predictive, in the user's units.

    Attributes:
        error: the predictive mean less the observation.
        pit: the predictive probability below the observation.
    """

    error: Float[AnyArray, " k"]
    sd: Float[AnyArray, " k"]
    pit: Float[AnyArray, " k"]
    log_score: Float[AnyArray, " k"]


class Outcome(NamedTuple):
    """One split's result. The log score is a ratio, and both of its means are diagnosed.

    Attributes:
        deviations: each batch's share of the error of each value; they sum to zero.
        spread: the variance that each value would have if the draws were independent.
        pareto_k: of the weights, and of the weights times f(y_V | y_T, θ); `ess` likewise.
        failed: the share of draws dropped because their factorisation failed.
    """

    values: Float[AnyArray, " scores"]
    deviations: Float[AnyArray, "scores batches"]
    spread: Float[AnyArray, " scores"]
    pareto_k: Float[AnyArray, " 2"]
    ess: Float[AnyArray, " 2"]
    failed: Float[AnyArray, ""]
    sites: Sites


def batch_count(chains: int, draws: int) -> int:
    """Whole batches to each chain. The few chains alone would understate the error too often."""
    return chains * min(math.ceil(_BATCHES / chains), draws)


def batch_sums(terms: Float[Array, "... s"], batches: int) -> Float[Array, "... batches"]:
    """Works on host arrays too."""
    draws = terms.shape[-1]
    if draws % batches == 0:
        return terms.reshape(*terms.shape[:-1], batches, -1).sum(-1)
    edges = np.arange(batches + 1) * draws // batches
    members = edges[:-1, None] + np.arange(math.ceil(draws / batches))
    return (terms[..., np.minimum(members, draws - 1)] * (members < edges[1:, None])).sum(-1)


def batch_error(deviations: Float[AnyArray, "... batches"]) -> Float[AnyArray, "..."]:
    batches = deviations.shape[-1]
    return ((deviations**2).sum(-1) * batches / (batches - 1)) ** 0.5


def without_failures(held_out: HeldOut) -> tuple[HeldOut, Array]:
    """Give no weight to draws that hold a NaN, and fill their place so that sums stay finite."""
    predictive = held_out.predictive
    valid = jnp.isfinite(held_out.log_weight + (predictive.location + predictive.variance()).sum(0))
    valid &= held_out.log_scored < jnp.inf

    def fill(given: HeldOut) -> HeldOut:
        filled = jax.tree.map(lambda leaf: jnp.where(valid, leaf, 3), given)
        return filled._replace(log_weight=jnp.where(valid, given.log_weight, -jnp.inf))

    # The branch also stops XLA from computing the predictives again inside each sum over them.
    return jax.lax.cond(valid.all(), lambda given: given, fill, held_out), (~valid).mean()


def reduce_split(
    held_out: HeldOut,
    scored: Bool[Array, " k"],
    observed: Float[Array, " k"],
    unit: Float[Array, ""],
    reduction: Reduction,
) -> Outcome:
    """Weight one split's draws by their importance ratios, and score the mixture."""
    held_out, failed = without_failures(held_out)
    log_ratios = jnp.stack([held_out.log_weight, held_out.log_weight + held_out.log_scored])
    smoothed, pareto_k = jax.vmap(smooth)(log_ratios)
    log_ratios = smoothed if reduction.smoothed else log_ratios
    checks = pareto_k, effective_size(jax.nn.softmax(log_ratios)), failed
    return reduce_ratios(
        held_out, log_ratios, checks, scored, observed, unit, reduction, reduction.batches
    )


def reduce_ratios(
    held_out: HeldOut,
    log_ratios: Float[Array, "2 s"],
    checks: tuple[Array, Array, Array],
    scored: Bool[Array, " k"],
    observed: Float[Array, " k"],
    unit: Float[Array, ""],
    reduction: Reduction,
    batches: int,
) -> Outcome:
    """The ratios are w and w·f(y_V | y_T, θ), so that the log score is log Σw − log Σwf."""
    log_sums = logsumexp(log_ratios, axis=1)
    log_weights = log_ratios - log_sums[:, None]
    weights, numerator_weights = jnp.exp(log_weights)

    weighted = WeightedPredictive(held_out, weights, scored, observed, unit)
    values = [log_sums[0] - log_sums[1] + scored.sum() * jnp.log(unit)]
    influences = [weights - numerator_weights]
    for score in reduction.scores:
        value, terms = score.compute(weighted)
        values.append(value)
        influences.append(weights * (terms - mix(terms, weights)))
    influence, predictive = jnp.stack(influences), held_out.predictive
    sites = Sites(
        weighted.error * unit,
        jnp.sqrt(weighted.variance) * unit,
        mix(predictive.below(), weighted.masses),
        jnp.log(unit) - logsumexp(predictive.log_density() + single(log_weights[0]), axis=1),
    )
    deviations, spread = batch_sums(influence, batches), (influence**2).sum(1)
    return Outcome(jnp.stack(values), deviations, spread, *checks, sites)
