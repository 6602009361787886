"""Score splits from their own posteriors, with a bridge where the log score needs one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxgeo.core.estimators.reducer import Outcome
from jaxgeo.core.estimators.reliability import TOLERANCE, broken, log_score_errors, steady
from jaxgeo.core.inference.convergence import Convergence
from jaxgeo.core.numerics.batching import take
from jaxgeo.core.progress import announce, listening
from jaxgeo.engine.sampling.chains import Chains
from jaxgeo.engine.sampling.sample import sample
from jaxgeo.engine.sampling.targets import refits
from jaxgeo.engine.validation.fitter import Fitter
from jaxgeo.engine.validation.ladders import Far, bridged, under_whole
from jaxgeo.engine.validation.reweight import score_chunk, unweighted
from jaxgeo.runtime.mapping import chunk_size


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


class Refitter(Fitter):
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
            far = under_whole(self, some, sampling)
            for split, chains, rng in zip(some, fits, rngs, strict=True):
                with listening(None):
                    refit = self._score(split, chains, rng, far)
                yield split, refit

    def _score(self, split: int, chains: Chains, rng: np.random.Generator, far: Far) -> Refit:
        sets, problems = np.flatnonzero(self.sets.split == split), chains.problems()
        slots, near = take(self.slots, sets), None
        if self.model.latent and not self.model.tilts_scored:
            # The bridge needs these too, and their factorisations are dear.
            near = self.terms(chains, self.tempered[1] if self.tempered else 1.0, slots, rng)
            outcomes = score_chunk(self.model, self.reduction, unweighted(near), slots)
        else:
            outcomes = self.outcomes(slots, chains, rng)
        tame = steady(outcomes, chains.pivots.size, strict=chains.log_ratios is not None)
        shaky = np.flatnonzero(~tame | self.always_bridge)
        values, deviations = np.array(outcomes.values), np.array(outcomes.deviations)
        joined = True
        for index in shaky:
            ratio = bridged(self, sets[index], chains, take(near, index), far, problems)
            log_unit = self.sets.sizes[sets[index]] * np.log(float(self.model.unit))
            values[index, 0], deviations[index, 0] = log_unit - ratio.value, -ratio.deviations
            joined &= ratio.joined
        outcomes = outcomes._replace(values=values, deviations=deviations)
        hopeless = not joined or bool(broken(outcomes).any())
        error = np.inf if hopeless else float(log_score_errors(outcomes).max())
        summary = chains.sampler, chains.convergence, chains.divergences
        return Refit(sets, outcomes, bool(shaky.size), error, hopeless, *summary, problems)
