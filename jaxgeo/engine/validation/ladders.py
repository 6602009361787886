"""Bridge a refit's log score, by the cheapest path to the posterior with the scored rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from jaxgeo.core.estimators.reducer import batch_error
from jaxgeo.core.estimators.reliability import TOLERANCE
from jaxgeo.core.models.interface import HeldOut, Split
from jaxgeo.core.models.predictive import LocationScale
from jaxgeo.core.numerics.batching import take
from jaxgeo.engine.sampling.chains import Chains, Sampling
from jaxgeo.engine.sampling.sample import sample
from jaxgeo.engine.sampling.targets import refits
from jaxgeo.engine.validation.bridge import (
    LogRatio,
    bridge,
    climb,
    from_proposals,
    from_weights,
    product,
)
from jaxgeo.engine.validation.fitter import Fitter, Outlying
from jaxgeo.engine.validation.predictions import map_held_out
from jaxgeo.engine.validation.scored_sets import leaving_out

_GROSS_MISS = 5.0  # predictive standard deviations
_SHARED_ERROR = 0.7 * TOLERANCE
_SHARED_EFFORT = 4  # times the draws of a refit, for a ladder that many splits may share
Far = Callable[[int], HeldOut]
"""A scored set's predictions under the chains given all the data."""


def under_whole(job: Fitter, splits: Sequence[int], sampling: Sampling) -> Far:
    """The first scored set asked for has the draws factorised once for all these splits."""
    sets = np.flatnonzero(np.isin(job.sets.split, splits))

    @cache
    def terms() -> HeldOut:
        (whole, alpha), rng = job.whole(sampling), job.streams("far", sampling.draws)
        slots, request = take(job.slots, sets), replace(job.request, shared=True)
        return map_held_out(lambda h, _: h, job.model, whole.draws, alpha, slots, request, rng)

    return lambda scored_set: take(terms(), sets.searchsorted(scored_set))


def bridged(
    job: Fitter,
    scored_set: int,
    excluded: Chains,
    near: HeldOut | None,
    far: Far,
    problems: list[str],
) -> LogRatio:
    """Adds to `problems` those of every chain that it runs."""
    slots, draws = take(job.slots, np.array([scored_set])), excluded.shape[1]
    sampling, rng = (
        replace(job.sampling, draws=draws),
        job.streams("bridge", scored_set, draws),
    )
    if near is not None and not job.whole(sampling)[0].problems():
        ratio = from_weights(near, far(scored_set), job.reduction.batches)
        ratio = ratio or _by_way_of_outliers(job, slots, excluded, near, rng, problems)
        if ratio is not None:
            return ratio
    anew = job.model.tilts_scored and scored_set >= job.sets.count
    return _ladder(job, slots, None if anew else excluded, sampling, rng, problems)


def _by_way_of_outliers(
    job: Fitter,
    slots: Split,
    excluded: Chains,
    near: HeldOut,
    rng: np.random.Generator,
    problems: list[str],
) -> LogRatio | None:
    """p(y_V | y_T) = p(y_V−A | y_T) · p(y_A | y_−A), where A are the gross outliers in V.

    The second factor needs a long ladder, but it is the same for every split that holds out A.
    """
    (rows,), (used,), (scored,) = slots[:3]
    if (used != scored).any() or not isinstance(near.predictive, LocationScale):
        return None
    misses = np.median(abs(near.predictive.location) / near.predictive.scale, 1)
    gross = used & np.pad(misses > _GROSS_MISS, (len(rows) - len(misses), 0))
    if not gross.any():
        return None
    draws = excluded.shape[1]
    without, ratio, troubles = _without(job, tuple(sorted(rows[gross].tolist())), draws)
    kept = np.s_[:, :: max(without.shape[1] // draws, 1)]
    without = replace(without, params=take(without.params, kept), pivots=without.pivots[kept])
    if (rest := used & ~gross).any():
        order = np.lexsort((rest, used))[None]
        buffered = job.model.locate(Split(rows[order], used[order], rest[order]))
        below, above = (
            job.terms(chains, 1.0, buffered, rng).log_scored[0].astype(float)
            for chains in (excluded, without)
        )
        ratio = product([ratio, bridge(below, above, job.reduction.batches)[0]])
    problems.extend(troubles if ratio.joined else [])
    return ratio if ratio.joined else None


def _without(job: Fitter, rows: tuple[int, ...], draws: int) -> Outlying:
    """What is known of these rows is worked out again only if its error is too large."""
    known, draws = job.outlying.get(rows), _SHARED_EFFORT * draws
    if known is None or (
        known.chains.shape[1] < draws and batch_error(known.ratio.deviations) > _SHARED_ERROR
    ):
        slots = job.model.locate(leaving_out(list(rows), job.request.width))
        sampling, rng = replace(job.sampling, draws=draws), job.streams("gross", draws, *rows)
        (chains,) = sample(job.model, refits(slots, job.model.n), sampling, [rng])
        problems = chains.problems()
        ratio = _ladder(job, slots, chains, sampling, rng, problems, _SHARED_ERROR)
        job.outlying[rows] = Outlying(chains, ratio, problems)
    return job.outlying[rows]


def _ladder(
    job: Fitter,
    slots: Split,
    excluded: Chains | None,
    sampling: Sampling,
    rng: np.random.Generator,
    problems: list[str],
    tolerance: float = TOLERANCE,
) -> LogRatio:
    """From the posterior without the scored rows, run here if need be, to that with them."""
    batches = job.reduction.batches

    def fit(heat: float) -> Chains:
        if heat == 1 and (slots.left_out == slots.scored).all():
            chains = job.posterior(sampling)
        else:
            chains = sample(job.model, refits(slots, job.model.n, heat), sampling, [rng])[0]
        problems.extend(chains.problems())
        return chains

    def log_scored(chains: Chains) -> np.ndarray:
        return job.terms(chains, 1.0, slots, rng).log_scored_own[0].astype(float)

    excluded, included = excluded or fit(0.0), fit(1.0)
    return from_proposals(excluded, included, batches) or climb(
        {0.0: log_scored(excluded), 1.0: log_scored(included)},
        lambda heat: log_scored(fit(heat)),
        batches,
        tolerance,
    )
