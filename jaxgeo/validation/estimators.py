"""The `sir`, `mc` and `auto` estimators of every split's scores, for any model."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxgeo.inference.chains import Chains, Sampling
from jaxgeo.inference.convergence import Convergence
from jaxgeo.inference.sample import sample
from jaxgeo.inference.targets import whole_data
from jaxgeo.models.interface import Model
from jaxgeo.runtime.mapping import concatenate, take
from jaxgeo.runtime.random import Streams
from jaxgeo.validation.reducer import Outcome, Reduction, batch_count
from jaxgeo.validation.refit import Refit, Refitter
from jaxgeo.validation.reliability import doubtful, log_score_errors
from jaxgeo.validation.reweight import score_splits
from jaxgeo.validation.scores import Score
from jaxgeo.validation.views import Views

ESTIMATORS = ("auto", "sir", "mc")
_FEWEST_REFIT_DRAWS = 250
_SMALL_TRAINING_SHARE = 0.75


@dataclass(frozen=True)
class Method:
    """Attributes:
    scores: those wanted beside the log score.
    integrate: integrate out held-out latent variables; otherwise use the paper's weights.
    max_repairs: most splits that `auto` may refit; `None` for no limit.
    """

    estimator: str = "auto"
    sampling: Sampling = field(default_factory=Sampling)
    scores: tuple[Score, ...] = ()
    integrate: bool = True
    max_repairs: int | None = None


@dataclass(frozen=True, eq=False)
class Estimates:
    """Every view's outcome, and how far to trust it.

    Attributes:
        first_pass: the outcomes before any repair, whose diagnostics say why it was needed.
        chains: the tempered chains; `None` for `mc`.
        repaired: splits that `auto` refitted, or whose refit `mc` bridged.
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


def _refit_problems(refits: dict[int, Refit]) -> list[str]:
    troubled = [refit.problems[0] for refit in refits.values() if refit.problems]
    return [f"in {len(troubled)} of the refits {troubled[0]}"] if troubled else []


def _replace_views(outcomes: Outcome, refits: Sequence[Refit]) -> Outcome:
    outcomes = jax.tree.map(np.array, outcomes)
    for refit in refits:
        for whole, part in zip(*map(jax.tree.leaves, (outcomes, refit.outcomes)), strict=True):
            whole[refit.views] = part
    return outcomes


def _refitter(model: Model, views: Views, method: Method, key: PRNGKeyArray | int) -> Refitter:
    replicates = any(score.replicates for score in method.scores)
    request = views.request(replicates=replicates, integrate=method.integrate)
    batches = batch_count(method.sampling.chains, method.sampling.draws)
    reduction = Reduction(method.scores, batches, smoothed=method.estimator == "auto")
    worth_compiling = method.estimator == "mc" or request.trained < _SMALL_TRAINING_SHARE * model.n
    size = request.trained if worth_compiling else model.n
    slots = model.locate(views.slots)
    return Refitter(model, views, slots, request, reduction, method.sampling, Streams(key), size)


def _refit_every_split(job: Refitter) -> Estimates:
    started, draws = time.perf_counter(), job.sampling.draws
    refits = job.run(range(job.views.count), [draws, 4 * draws], "refitting")
    done = list(refits.values())
    order = np.argsort(np.concatenate([refit.views for refit in done]))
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
        problems=_refit_problems(refits),
        seconds={"total": time.perf_counter() - started},
    )


def _worst_first(job: Refitter, outcomes: Outcome, draws: int) -> list[int]:
    """The splits with a doubtful view."""
    views = np.flatnonzero(doubtful(outcomes, draws))
    views = views[np.argsort(-np.nan_to_num(log_score_errors(outcomes)[views], nan=np.inf))]
    return list(dict.fromkeys(job.views.split[views].tolist()))


def _reweight(job: Refitter, method: Method, given: tuple[Chains, float] | None) -> Estimates:
    model, clock = job.model, [time.perf_counter()]
    if given is None:
        target = whole_data(model, job.views.alpha, job.request.width)
        given = sample(model, target, job.sampling, [job.streams("tempered")])[0], job.views.alpha
    chains, alpha = given
    clock.append(time.perf_counter())
    rng = job.streams("reweight")
    outcomes = score_splits(model, chains.draws, alpha, job.slots, job.request, job.reduction, rng)
    clock.append(time.perf_counter())

    suspects = _worst_first(job, outcomes, chains.pivots.size)
    chosen = sorted(suspects[: method.max_repairs]) if method.estimator == "auto" else []
    least = max(job.sampling.draws // 4, _FEWEST_REFIT_DRAWS)
    refits = job.run(chosen, [least, 4 * least, 16 * least], "repairing")
    mended = {split for split, refit in refits.items() if refit.reliable}
    clock.append(time.perf_counter())
    stages = dict(zip(("sampling", "scoring", "repair"), np.diff(clock).tolist(), strict=True))
    return Estimates(
        _replace_views(outcomes, list(refits.values())),
        outcomes,
        chains,
        chains.sampler,
        chains.convergence,
        chains.divergences,
        repaired=sorted(mended),
        unreliable=sorted(set(suspects) - mended),
        problems=chains.problems() + _refit_problems(refits),
        seconds={"total": clock[-1] - clock[0], **stages},
    )


def estimate(
    model: Model,
    views: Views,
    method: Method,
    key: PRNGKeyArray | int,
    given: tuple[Chains, float] | None = None,
) -> Estimates:
    """Score every view.

    Args:
        given: chains to reweight instead of running new ones, and the power of their likelihood.
    """
    job = _refitter(model, views, method, key)
    return _refit_every_split(job) if method.estimator == "mc" else _reweight(job, method, given)
