"""The `sir`, `mc` and `auto` estimators of every split's scores, for any model."""

import time
from dataclasses import dataclass, field, replace

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxgeo.core.estimators.reducer import Outcome, Reduction, batch_count
from jaxgeo.core.estimators.scores import Score
from jaxgeo.core.inference.convergence import Convergence
from jaxgeo.core.models.interface import Model
from jaxgeo.core.numerics.batching import concatenate, take
from jaxgeo.core.random import Streams
from jaxgeo.engine.sampling.chains import Chains, Sampling
from jaxgeo.engine.validation.refit import Refitter
from jaxgeo.engine.validation.repair import refit_problems, repair, tempered_chains, worst_first
from jaxgeo.engine.validation.reweight import score_splits
from jaxgeo.engine.validation.scored_sets import ScoredSets

ESTIMATORS = ("auto", "sir", "mc")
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
        chains: the tempered chains; `None` for `mc`.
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


def _refitter(model: Model, sets: ScoredSets, method: Method, key: PRNGKeyArray | int) -> Refitter:
    replicates = any(score.replicates for score in method.scores)
    request = sets.request(replicates=replicates, integrate=method.integrate)
    batches = batch_count(method.sampling.chains, method.sampling.draws)
    reduction = Reduction(method.scores, batches, smoothed=method.estimator == "auto")
    worth_compiling = method.estimator == "mc" or request.trained < _SMALL_TRAINING_SHARE * model.n
    size = request.trained if worth_compiling else model.n
    slots = model.locate(sets.slots)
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


def _reweight(job: Refitter, method: Method, given: tuple[Chains, float] | None) -> Estimates:
    clock = [time.perf_counter()]
    chains, alpha = given or (tempered_chains(job, job.sets.alpha, "tempered"), job.sets.alpha)
    clock.append(time.perf_counter())
    rng = job.streams("reweight")
    first = score_splits(job.model, chains.draws, alpha, job.slots, job.request, job.reduction, rng)
    clock.append(time.perf_counter())
    outcomes, suspects = jax.tree.map(np.array, first), worst_first(job, first, chains.pivots.size)
    repairing = method.estimator == "auto" and chains.pivots.size >= FEWEST_DRAWS_FOR_REPAIRS
    most = method.max_repairs if repairing else 0
    mended, problems = repair(replace(job, tempered=(chains, alpha)), suspects, outcomes, most)
    clock.append(time.perf_counter())
    stages = dict(zip(("sampling", "scoring", "repair"), np.diff(clock).tolist(), strict=True))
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
        seconds={"total": clock[-1] - clock[0], **stages},
    )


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
    return _refit_every_split(job) if method.estimator == "mc" else _reweight(job, method, given)
