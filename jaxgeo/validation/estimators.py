"""The `sir`, `mc` and `auto` estimators of every split's scores, for any model."""

import time
from dataclasses import dataclass, field, replace

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxgeo.inference.chains import Chains, Sampling
from jaxgeo.inference.convergence import Convergence
from jaxgeo.inference.sample import sample
from jaxgeo.inference.targets import whole_data
from jaxgeo.models.interface import Model
from jaxgeo.runtime.mapping import concatenate, take
from jaxgeo.runtime.progress import about
from jaxgeo.runtime.random import Streams
from jaxgeo.validation.reducer import Outcome, Reduction, batch_count
from jaxgeo.validation.refit import Refit, Refitter
from jaxgeo.validation.reliability import doubtful, log_score_errors
from jaxgeo.validation.reweight import score_splits
from jaxgeo.validation.scores import Score
from jaxgeo.validation.views import Views

ESTIMATORS = ("auto", "sir", "mc")
_FEWEST_REFIT_DRAWS = 400
_FEWEST_TO_SHARE_A_REPAIR = 8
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


def _refit_problems(refits: dict[int, Refit]) -> list[str]:
    troubled = [refit.problems[0] for refit in refits.values() if refit.problems]
    return [f"in {len(troubled)} of the refits {troubled[0]}"] if troubled else []


def _overwrite(outcomes: Outcome, views: np.ndarray, better: Outcome) -> None:
    for whole, part in zip(*map(jax.tree.leaves, (outcomes, better)), strict=True):
        whole[views] = part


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
    views = np.flatnonzero(doubtful(outcomes, draws, strict=not job.model.latent))
    views = views[np.argsort(-np.nan_to_num(log_score_errors(outcomes)[views], nan=np.inf))]
    return list(dict.fromkeys(job.views.split[views].tolist()))


def _tempered(job: Refitter, alpha: float, name: str) -> Chains:
    target = whole_data(job.model, alpha, job.request.width)
    return sample(job.model, target, job.sampling, [job.streams(name)])[0]


def _try_flatter(job: Refitter, suspects: list[int], outcomes: Outcome) -> set[int]:
    """Reweight the suspects from one flatter posterior, and keep the results that are sound.

    Halving the likelihood's power widens the proposal in every direction, which lightens the
    weights' tails. It costs one fit however many splits it mends.
    """
    alpha, views = job.views.alpha / 2, np.flatnonzero(np.isin(job.views.split, suspects))
    chains = _tempered(job, alpha, "flatter")
    if chains.problems():
        return set()
    slots, rng = take(job.slots, views), job.streams("reweight flatter")
    found = score_splits(job.model, chains.draws, alpha, slots, job.request, job.reduction, rng)
    owners = job.views.split[views]
    sound = ~np.isin(
        owners, owners[doubtful(found, chains.pivots.size, strict=not job.model.latent)]
    )
    _overwrite(outcomes, views[sound], take(found, sound))
    return set(owners[sound].tolist())


def _repair(
    job: Refitter, suspects: list[int], outcomes: Outcome, most: int | None
) -> tuple[set[int], list[str]]:
    """Mend `outcomes` in place, cheapest means first. Returns the splits mended, and problems."""
    mended: set[int] = set()
    if len(suspects) >= _FEWEST_TO_SHARE_A_REPAIR and most != 0:
        with about("repairing"):
            mended = _try_flatter(job, suspects, outcomes)
    rest = [split for split in suspects if split not in mended]
    # Most repairs need only a short run, and fewer chains spend less of it warming up.
    job = replace(job, sampling=replace(job.sampling, chains=min(job.sampling.chains, 2)))
    least = max(2 * job.sampling.draws // 5, _FEWEST_REFIT_DRAWS)
    refits = job.run(sorted(rest[:most]), [least, 4 * least, 16 * least], "refitting")
    for refit in refits.values():
        _overwrite(outcomes, refit.views, refit.outcomes)
    mended |= {split for split, refit in refits.items() if refit.reliable}
    return mended, _refit_problems(refits)


def _reweight(job: Refitter, method: Method, given: tuple[Chains, float] | None) -> Estimates:
    clock = [time.perf_counter()]
    chains, alpha = given or (_tempered(job, job.views.alpha, "tempered"), job.views.alpha)
    clock.append(time.perf_counter())
    rng = job.streams("reweight")
    first = score_splits(job.model, chains.draws, alpha, job.slots, job.request, job.reduction, rng)
    clock.append(time.perf_counter())
    outcomes, suspects = jax.tree.map(np.array, first), _worst_first(job, first, chains.pivots.size)
    most = method.max_repairs if method.estimator == "auto" else 0
    mended, problems = _repair(job, suspects, outcomes, most)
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
