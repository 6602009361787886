"""Score splits from their own posteriors, with a bridge where the log score needs one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxgeo.core.estimators.reducer import Outcome, Reduction, batch_error
from jaxgeo.core.estimators.reliability import TOLERANCE, broken, log_score_errors, steady
from jaxgeo.core.inference.convergence import Convergence
from jaxgeo.core.models.interface import HeldOut, Model, Request, Split
from jaxgeo.core.models.predictive import LocationScale
from jaxgeo.core.numerics.batching import take
from jaxgeo.core.progress import announce, listening
from jaxgeo.core.random import Streams
from jaxgeo.engine.sampling.chains import Chains, Sampling
from jaxgeo.engine.sampling.sample import sample
from jaxgeo.engine.sampling.targets import refits, whole_data
from jaxgeo.engine.validation.bridge import (
    LogRatio,
    bridge,
    climb,
    from_proposals,
    from_weights,
    product,
)
from jaxgeo.engine.validation.predictions import map_held_out
from jaxgeo.engine.validation.reweight import score_chunk, score_splits, unweighted
from jaxgeo.engine.validation.scored_sets import ScoredSets, leaving_out
from jaxgeo.runtime.mapping import chunk_size

_GROSS_MISS = 5.0  # predictive standard deviations
_SHARED_ERROR = 0.7 * TOLERANCE
_SHARED_EFFORT = 4  # times the draws of a refit, for a ladder that many splits may share
_Far = Callable[[int], HeldOut]
"""A scored set's predictions under the chains given all the data."""


class _Outlying(NamedTuple):
    """For gross outliers A: the posterior given the other rows, and log p(y_A | y_−A)."""

    chains: Chains
    ratio: LogRatio
    problems: list[str]


class Refit(NamedTuple):
    """One split's result.

    Attributes:
        sets: the sets that `outcomes` has a row for.
        error: the largest Monte Carlo error of their log scores; infinite if that is not known.
        hopeless: more draws would not help.
    """

    sets: Int[np.ndarray, " v"]
    outcomes: Outcome
    bridged: bool
    error: float
    hopeless: bool
    sampler: str
    convergence: Convergence
    divergences: int
    problems: list[str]

    @property
    def settled(self) -> bool:
        return self.hopeless or (self.error <= TOLERANCE and not self.convergence.problems())

    @property
    def reliable(self) -> bool:
        return self.error <= 2 * TOLERANCE and not self.problems


@dataclass
class Refitter:
    """What it takes to fit one model to the training set of any split.

    Attributes:
        slots: the sets' slots, located by the model.
        size: rows to factorise in a refit; all of them reuses the tempered chains' programs.
        posteriors: chains given all the data, by their length; those missing are run as needed.
        always_bridge: bridge even where the refit's plain mean is steady, for a smaller error.
        tempered: chains given all the data that have been run already, and their α.
        outlying: what splits that hold out the same gross outliers share.
    """

    model: Model
    sets: ScoredSets
    slots: Split
    request: Request
    reduction: Reduction
    sampling: Sampling
    streams: Streams
    size: int
    posteriors: dict[int, Chains] = field(default_factory=dict)
    always_bridge: bool = False
    tempered: tuple[Chains, float] | None = None
    outlying: dict[tuple[int, ...], _Outlying] = field(default_factory=dict)

    def run(self, splits: Sequence[int], efforts: Sequence[int], stage: str) -> dict[int, Refit]:
        """Refit with each number of draws in turn, until a split is settled."""
        done: dict[int, Refit] = {}
        for attempt, draws in enumerate(efforts):
            label = f"{stage} {len(splits)} splits" + " with more draws" * (attempt > 0)
            like = self.tempered[0] if self.tempered and not attempt else None
            for count, (split, refit) in enumerate(self._refit(splits, draws, label, like), 1):
                done[split] = refit
                announce(label, count, len(splits))
            splits = [split for split in splits if not done[split].settled]
        return done

    def _refit(
        self, splits: Sequence[int], draws: int, stage: str, like: Chains | None
    ) -> Iterator[tuple[int, Refit]]:
        sampling = replace(self.sampling, draws=draws)
        kept_bytes = 64 * sampling.chains * draws * self.model.starts().shape[1]
        together = chunk_size(len(splits) or 1, kept_bytes, 16)
        for start in range(0, len(splits), together):
            announce(stage, start, len(splits))
            some = splits[start : start + together]
            targets = refits(take(self.slots, np.array(some)), self.size)
            rngs = [self.streams("refit", split, draws) for split in some]
            with listening(None):
                fits = sample(self.model, targets, sampling, rngs, like)
            far = self._under_whole(some, sampling)
            for split, chains, rng in zip(some, fits, rngs, strict=True):
                with listening(None):
                    refit = self._score(split, chains, rng, far)
                yield split, refit

    def outcomes(self, slots: Split, chains: Chains, rng: np.random.Generator) -> Outcome:
        """Of some sets, under draws from the posterior given their training rows."""
        request = replace(self.request, shared=False)
        return score_splits(self.model, chains.draws, None, slots, request, self.reduction, rng)

    def _score(self, split: int, chains: Chains, rng: np.random.Generator, far: _Far) -> Refit:
        sets, problems = np.flatnonzero(self.sets.split == split), chains.problems()
        slots, near = take(self.slots, sets), None
        if self.model.latent and not self.model.tilts_scored:
            # The bridge needs these too, and their factorisations are dear.
            near = self._terms(chains, self.tempered[1] if self.tempered else 1.0, slots, rng)
            outcomes = score_chunk(self.model, self.reduction, unweighted(near), slots)
        else:
            outcomes = self.outcomes(slots, chains, rng)
        tame = steady(outcomes, chains.pivots.size, strict=chains.log_ratios is not None)
        shaky = np.flatnonzero(~tame | self.always_bridge)
        values, deviations = np.array(outcomes.values), np.array(outcomes.deviations)
        joined = True
        for index in shaky:
            ratio = self._bridge(sets[index], chains, take(near, index), far, problems)
            log_unit = self.sets.sizes[sets[index]] * np.log(float(self.model.unit))
            values[index, 0], deviations[index, 0] = log_unit - ratio.value, -ratio.deviations
            joined &= ratio.joined
        outcomes = outcomes._replace(values=values, deviations=deviations)
        hopeless = not joined or bool(broken(outcomes).any())
        error = np.inf if hopeless else float(log_score_errors(outcomes).max())
        summary = chains.sampler, chains.convergence, chains.divergences
        return Refit(sets, outcomes, bool(shaky.size), error, hopeless, *summary, problems)

    def _terms(
        self, chains: Chains, alpha: float, slots: Split, rng: np.random.Generator
    ) -> HeldOut:
        buffered = self.request.buffered or bool((slots.left_out != slots.scored).any())
        request = replace(self.request, shared=False, buffered=buffered)
        return map_held_out(lambda h, _: h, self.model, chains.draws, alpha, slots, request, rng)

    def _whole(self, sampling: Sampling) -> tuple[Chains, float]:
        return self.tempered or (self._posterior(sampling), 1.0)

    def _under_whole(self, splits: Sequence[int], sampling: Sampling) -> _Far:
        """The first scored set asked for has the draws factorised once for all these splits."""
        sets = np.flatnonzero(np.isin(self.sets.split, splits))

        @cache
        def terms() -> HeldOut:
            (whole, alpha), rng = self._whole(sampling), self.streams("far", sampling.draws)
            slots, request = take(self.slots, sets), replace(self.request, shared=True)
            return map_held_out(lambda h, _: h, self.model, whole.draws, alpha, slots, request, rng)

        return lambda scored_set: take(terms(), sets.searchsorted(scored_set))

    def _bridge(
        self,
        scored_set: int,
        excluded: Chains,
        near: HeldOut | None,
        far: _Far,
        problems: list[str],
    ) -> LogRatio:
        """Adds to `problems` those of every chain that it runs."""
        slots, draws = take(self.slots, np.array([scored_set])), excluded.shape[1]
        sampling, rng = (
            replace(self.sampling, draws=draws),
            self.streams("bridge", scored_set, draws),
        )
        if near is not None and not self._whole(sampling)[0].problems():
            ratio = from_weights(near, far(scored_set), self.reduction.batches)
            ratio = ratio or self._by_way_of_outliers(slots, excluded, near, rng, problems)
            if ratio is not None:
                return ratio
        anew = self.model.tilts_scored and scored_set >= self.sets.count
        return self._ladder(slots, None if anew else excluded, sampling, rng, problems)

    def _by_way_of_outliers(
        self,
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
        without, ratio, troubles = self._without(tuple(sorted(rows[gross].tolist())), draws)
        kept = np.s_[:, :: max(without.shape[1] // draws, 1)]
        without = replace(without, params=take(without.params, kept), pivots=without.pivots[kept])
        if (rest := used & ~gross).any():
            order = np.lexsort((rest, used))[None]
            buffered = self.model.locate(Split(rows[order], used[order], rest[order]))
            below, above = (
                self._terms(chains, 1.0, buffered, rng).log_scored[0].astype(float)
                for chains in (excluded, without)
            )
            ratio = product([ratio, bridge(below, above, self.reduction.batches)[0]])
        problems.extend(troubles if ratio.joined else [])
        return ratio if ratio.joined else None

    def _without(self, rows: tuple[int, ...], draws: int) -> _Outlying:
        """What is known of these rows is worked out again only if its error is too large."""
        known, draws = self.outlying.get(rows), _SHARED_EFFORT * draws
        if known is None or (
            known.chains.shape[1] < draws and batch_error(known.ratio.deviations) > _SHARED_ERROR
        ):
            slots = self.model.locate(leaving_out(list(rows), self.request.width))
            sampling, rng = replace(self.sampling, draws=draws), self.streams("gross", draws, *rows)
            (chains,) = sample(self.model, refits(slots, self.model.n), sampling, [rng])
            problems = chains.problems()
            ratio = self._ladder(slots, chains, sampling, rng, problems, _SHARED_ERROR)
            self.outlying[rows] = _Outlying(chains, ratio, problems)
        return self.outlying[rows]

    def _ladder(
        self,
        slots: Split,
        excluded: Chains | None,
        sampling: Sampling,
        rng: np.random.Generator,
        problems: list[str],
        tolerance: float = TOLERANCE,
    ) -> LogRatio:
        """From the posterior without the scored rows, run here if need be, to that with them."""
        batches = self.reduction.batches

        def fit(heat: float) -> Chains:
            if heat == 1 and (slots.left_out == slots.scored).all():
                chains = self._posterior(sampling)
            else:
                chains = sample(self.model, refits(slots, self.model.n, heat), sampling, [rng])[0]
            problems.extend(chains.problems())
            return chains

        def log_scored(chains: Chains) -> np.ndarray:
            return self._terms(chains, 1.0, slots, rng).log_scored_own[0].astype(float)

        excluded, included = excluded or fit(0.0), fit(1.0)
        return from_proposals(excluded, included, batches) or climb(
            {0.0: log_scored(excluded), 1.0: log_scored(included)},
            lambda heat: log_scored(fit(heat)),
            batches,
            tolerance,
        )

    def _posterior(self, sampling: Sampling) -> Chains:
        """The posterior given all the data, where the bridge of every unbuffered split ends."""
        sampling = replace(sampling, draws=max(sampling.draws, self.sampling.draws))
        if sampling.draws not in self.posteriors:
            target, rng = (
                whole_data(self.model, 1.0, self.request.width),
                self.streams("whole", sampling.draws),
            )
            self.posteriors[sampling.draws] = sample(self.model, target, sampling, [rng])[0]
        return self.posteriors[sampling.draws]
