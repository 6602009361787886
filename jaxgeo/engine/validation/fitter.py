"""What refits and their bridges share: the model, its splits, and chains already run."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jaxgeo.core.estimators.reducer import Outcome, Reduction
from jaxgeo.core.models.interface import HeldOut, Model, Request, Split
from jaxgeo.core.random import Streams
from jaxgeo.engine.sampling.chains import Chains, Sampling
from jaxgeo.engine.sampling.sample import sample
from jaxgeo.engine.sampling.targets import whole_data
from jaxgeo.engine.validation.bridge import LogRatio
from jaxgeo.engine.validation.predictions import map_held_out
from jaxgeo.engine.validation.reweight import score_splits
from jaxgeo.engine.validation.scored_sets import ScoredSets


class Outlying(NamedTuple):
    """For gross outliers A: the posterior given the other rows, and log p(y_A | y_−A)."""

    chains: Chains
    ratio: LogRatio
    problems: list[str]


@dataclass
class Fitter:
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
    outlying: dict[tuple[int, ...], Outlying] = field(default_factory=dict)

    def outcomes(self, slots: Split, chains: Chains, rng: np.random.Generator) -> Outcome:
        """Of some sets, under draws from the posterior given their training rows."""
        request = replace(self.request, shared=False)
        return score_splits(self.model, chains.draws, None, slots, request, self.reduction, rng)

    def terms(
        self, chains: Chains, alpha: float, slots: Split, rng: np.random.Generator
    ) -> HeldOut:
        buffered = self.request.buffered or bool((slots.left_out != slots.scored).any())
        request = replace(self.request, shared=False, buffered=buffered)
        return map_held_out(lambda h, _: h, self.model, chains.draws, alpha, slots, request, rng)

    def whole(self, sampling: Sampling) -> tuple[Chains, float]:
        return self.tempered or (self.posterior(sampling), 1.0)

    def posterior(self, sampling: Sampling) -> Chains:
        """The posterior given all the data, where the bridge of every unbuffered split ends."""
        sampling = replace(sampling, draws=max(sampling.draws, self.sampling.draws))
        if sampling.draws not in self.posteriors:
            target, rng = (
                whole_data(self.model, 1.0, self.request.width),
                self.streams("whole", sampling.draws),
            )
            self.posteriors[sampling.draws] = sample(self.model, target, sampling, [rng])[0]
        return self.posteriors[sampling.draws]
