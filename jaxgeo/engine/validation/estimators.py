"""The `quadrature`, `sir`, `mc` and `auto` estimators of every split's scores, for any model."""

import time
from dataclasses import dataclass, field, replace

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxgeo.core.errors import InputError
from jaxgeo.core.estimators.integrand import SERVES, integrable
from jaxgeo.core.estimators.nodes import widened
from jaxgeo.core.estimators.reducer import Outcome, Reduction, batch_count
from jaxgeo.core.estimators.scores import Score
from jaxgeo.core.inference.convergence import Convergence
from jaxgeo.core.models.interface import Model
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.numerics.batching import concatenate, take
from jaxgeo.core.random import Streams
from jaxgeo.engine.quadrature import folds
from jaxgeo.engine.quadrature.covering import cover
from jaxgeo.engine.quadrature.linear import LinearIntegrand, find_posterior
from jaxgeo.engine.sampling.chains import Chains, Sampling, ill_conditioned
from jaxgeo.engine.validation.refit import Refitter
from jaxgeo.engine.validation.repair import (
    refit_problems,
    refit_splits,
    repair,
    suspects_of,
    tempered_chains,
)
from jaxgeo.engine.validation.reweight import score_splits
from jaxgeo.engine.validation.scored_sets import ScoredSets

ESTIMATORS = ("auto", "quadrature", "sir", "mc")
FEWEST_DRAWS_FOR_REPAIRS = 400
"""With fewer in all, nearly every split is in doubt, and a quick trial would refit them all."""
_SMALL_TRAINING_SHARE = 0.75


@dataclass(frozen=True)
class Method:
    """The choice of estimator, sampler and scores.

    Attributes:
        scores: those wanted beside the log score.
        integrate: integrate out held-out latent variables; otherwise use the paper's weights.
        max_repairs: most refits that `auto` may run; `None` for no limit.
    """

    estimator: str = "auto"
    sampling: Sampling = field(default_factory=Sampling)
    scores: tuple[Score, ...] = ()
    integrate: bool = True
    max_repairs: int | None = None


@dataclass(frozen=True, eq=False)
class Estimates:
    """Every scored set's outcome, and how far to trust it.

    Attributes:
        first_pass: the outcomes before any repair, whose diagnostics say why it was needed.
        chains: the tempered chains; `None` for `mc` and quadrature.
        nodes: how many quadrature used in all.
        repaired: splits that `auto` mended, or whose refit `mc` bridged.
        problems: what was wrong with the chains, in words.
    """

    outcomes: Outcome
    first_pass: Outcome
    chains: Chains | None
    sampler: str
    convergence: Convergence
    divergences: int
    repaired: list[int]
    unreliable: list[int]
    problems: list[str]
    seconds: dict[str, float]
    nodes: int = 0


def _refitter(model: Model, sets: ScoredSets, method: Method, key: PRNGKeyArray | int) -> Refitter:
    replicates = any(score.replicates for score in method.scores)
    request = sets.request(replicates=replicates, integrate=method.integrate)
    batches = batch_count(method.sampling.chains, method.sampling.draws)
    reduction = Reduction(method.scores, batches, smoothed=method.estimator == "auto")
    worth_compiling = method.estimator == "mc" or request.trained < _SMALL_TRAINING_SHARE * model.n
    size = request.trained if worth_compiling else model.n
    large = request.width > folds.MOST_IN_A_BLOCK
    if large:
        folds.check_folds(model, request, integrates(model, method))
    slots = sets.slots if large else model.locate(sets.slots)
    return Refitter(model, sets, slots, request, reduction, method.sampling, Streams(key), size)


def _refit_every_split(job: Refitter) -> Estimates:
    started, draws = time.perf_counter(), job.sampling.draws
    refits = job.run(range(job.sets.count), [draws, 4 * draws], "refitting")
    done = list(refits.values())
    order = np.argsort(np.concatenate([refit.sets for refit in done]))
    outcomes = take(concatenate([refit.outcomes for refit in done]), order)
    rhats, sizes = zip(*(refit.convergence for refit in done), strict=True)
    return Estimates(
        outcomes,
        outcomes,
        None,
        ", ".join(sorted({refit.sampler for refit in done})),
        Convergence(max(rhats), min(sizes)),
        sum(refit.divergences for refit in done),
        repaired=[split for split, refit in refits.items() if refit.bridged],
        unreliable=[split for split, refit in refits.items() if not refit.reliable],
        problems=refit_problems(refits),
        seconds={"total": time.perf_counter() - started},
    )


def _stages(clock: list[float]) -> dict[str, float]:
    stages = zip(("sampling", "scoring", "repair"), np.diff(clock).tolist(), strict=True)
    return {"total": clock[-1] - clock[0], **dict(stages)}


def _reweight(job: Refitter, method: Method, given: tuple[Chains, float] | None) -> Estimates:
    clock = [time.perf_counter()]
    chains, alpha = given or (tempered_chains(job, job.sets.alpha, "tempered"), job.sets.alpha)
    clock.append(time.perf_counter())
    rng = job.streams("reweight")
    first = score_splits(job.model, chains.draws, alpha, job.slots, job.request, job.reduction, rng)
    clock.append(time.perf_counter())
    outcomes, suspects = jax.tree.map(np.array, first), suspects_of(job, first, chains.pivots.size)
    repairing = method.estimator == "auto" and chains.pivots.size >= FEWEST_DRAWS_FOR_REPAIRS
    most = method.max_repairs if repairing else 0
    mended, problems = repair(replace(job, tempered=(chains, alpha)), suspects, outcomes, most)
    clock.append(time.perf_counter())
    return Estimates(
        outcomes,
        first,
        chains,
        chains.sampler,
        chains.convergence,
        chains.divergences,
        repaired=sorted(mended),
        unreliable=sorted(set(suspects) - mended),
        problems=chains.problems() + problems,
        seconds=_stages(clock),
    )


def _integrate(job: Refitter, method: Method) -> Estimates:
    """Splits that no nodes cover are refitted by `auto`, and flagged by `quadrature`."""
    assert isinstance(job.model, LinearModel)
    clock, sets, most = [time.perf_counter()], job.sets, method.max_repairs
    large = job.request.width > folds.MOST_IN_A_BLOCK
    if large:
        clock.append(clock[0])
        rng = job.streams("quadrature")
        found = folds.cover_folds(job.model, job.slots, job.request, job.reduction, rng, most)
    else:
        patch, scouts, count = find_posterior(job.model)
        clock.append(time.perf_counter())
        found = cover(
            LinearIntegrand(job.model, job.slots, job.request, job.reduction), len(sets.split),
            widened(patch, sets.alpha), scouts, count, job.streams("quadrature"), most,
        )  # fmt: skip
    clock.append(time.perf_counter())
    suspects, problems = np.unique(sets.split[found.doubtful]).tolist(), []
    mended = set(sets.split[found.revisited].tolist()) - set(suspects)
    if (found.outcomes.failed > 0.5).any():
        problems.append(ill_conditioned(job.model.y.dtype))
    elif suspects and not large and method.estimator == "auto":
        left = None if most is None else most - found.rounds
        refitted, problems = refit_splits(job, suspects, found.outcomes, left)
        mended |= refitted
    clock.append(time.perf_counter())
    return Estimates(
        found.outcomes,
        found.first_pass,
        None,
        "quadrature",
        found.convergence,
        0,
        repaired=sorted(mended),
        unreliable=sorted(set(suspects) - mended),
        problems=problems,
        seconds=_stages(clock),
        nodes=found.nodes,
    )


def integrates(model: Model, method: Method) -> bool:
    """Whether the method comes to quadrature for this model."""
    chosen = method.estimator == "auto" and method.sampling.sampler == "auto"
    if method.estimator == "quadrature" and not integrable(model):
        raise InputError(f"{SERVES} --estimator auto uses it for those, and sir for the rest.")
    return (chosen or method.estimator == "quadrature") and integrable(model)


def estimate(
    model: Model,
    sets: ScoredSets,
    method: Method,
    key: PRNGKeyArray | int,
    given: tuple[Chains, float] | None = None,
) -> Estimates:
    """Score every scored set.

    Args:
        given: chains to reweight instead of running new ones, and the power of their likelihood.
    """
    job = _refitter(model, sets, method, key)
    if integrates(model, method):
        return _integrate(job, method)
    return _refit_every_split(job) if method.estimator == "mc" else _reweight(job, method, given)
