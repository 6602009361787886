"""Reweight from the tempered chains pooled with chains that ignore a few rows.

Let g be the tempered posterior, and the tilt α log f(y_A | the rest, θ) for some rows A. The
posterior at heat h is g·exp(−(1 − h)·tilt + r), where r normalises it, so heat 0 ignores A. Pooled
draws come from the mixture of these, and each usual weight is multiplied by g over that mixture.
No weight's tail grows by that, and those that A caused are cut off.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxgeo.core.estimators.reducer import Outcome
from jaxgeo.core.models.interface import HeldOut, Split, Tempering
from jaxgeo.core.numerics.batching import concatenate, take
from jaxgeo.engine.sampling.chains import Chains
from jaxgeo.engine.sampling.sample import sample
from jaxgeo.engine.validation.bridge import LogRatio, bridge, from_proposals
from jaxgeo.engine.validation.predictions import predict_blocks
from jaxgeo.engine.validation.refit import Refitter
from jaxgeo.engine.validation.reweight import score_chunk
from jaxgeo.engine.validation.scored_sets import leaving_out

# Where r must be bridged, a second heat lies between. It is not enough alone: the weights would
# keep a tail that a run can miss.
_BRIDGED_HEATS = (0.0, 0.35)
_NUDGE = 0.1


class _Pool(NamedTuple):
    """Draws that are half from g, and half from the heats in equal parts.

    Attributes:
        steps: the log ratio of normalising constants from each heat to the next, and then to g.
    """

    heats: Float[np.ndarray, " k"]
    tilt: Float[np.ndarray, " s"]
    steps: list[LogRatio]

    def log_factors(self, nudges: Float[np.ndarray, " k"]) -> Float[np.ndarray, " s"]:
        ratios = (nudges + [step.value for step in self.steps])[::-1].cumsum()[::-1]
        others = ratios[:, None] - np.outer(1 - self.heats, self.tilt) - np.log(len(ratios))
        return -np.logaddexp.reduce(others, initial=0)


def _mingled(heated: list[Chains], whole: Chains, thin: int) -> dict[str, np.ndarray]:
    """Rounds of a draw from each heat and as many from g, so that all batches are alike."""
    k = len(heated)
    rounds = min(heated[0].pivots.size, whole.pivots.size // k) // thin

    def dealt(chains: Chains, each: int) -> dict[str, np.ndarray]:
        spaced = np.arange(rounds * each) * chains.pivots.size // (rounds * each)
        return take(chains.draws, spaced.reshape(rounds, each))

    table = concatenate([*(dealt(chains, 1) for chains in heated), dealt(whole, k)], axis=1)
    return {name: a.reshape(2 * k * rounds, *a.shape[2:]) for name, a in table.items()}


def _steps(
    ladder: list[Chains], heats: np.ndarray, tilt: np.ndarray, batches: int
) -> list[LogRatio]:
    k = len(heats)
    table = tilt.reshape(-1, 2 * k)
    rungs = zip(ladder, [*heats, 1], [*table.T[:k], table[:, k:].ravel()], strict=True)
    return [
        from_proposals(excluded, included, batches)
        or bridge((b - a) * below, (b - a) * above, batches)[0]
        for (excluded, a, below), (included, b, above) in pairwise(rungs)
    ]


def _score(job: Refitter, pool: _Pool, held_out: HeldOut, some: Split) -> Outcome:
    """The outcomes, with the error of each step passed on to each score by its slope."""

    def given(nudges: np.ndarray) -> Outcome:
        log_weight = held_out.log_weight + pool.log_factors(nudges)
        pooled = held_out._replace(log_weight=log_weight.astype(held_out.log_weight.dtype))
        return score_chunk(job.model, job.reduction, pooled, some)

    with np.errstate(invalid="ignore"):
        found = given(np.zeros(len(pool.steps)))
        deviations = found.deviations
        for step, nudges in zip(pool.steps, _NUDGE * np.eye(len(pool.steps)), strict=True):
            slopes = (given(nudges).values - found.values) / _NUDGE
            deviations = deviations + slopes[..., None] * step.deviations
    return found._replace(deviations=deviations)


def reweight_pooled(
    job: Refitter, rows: list[int], sets: Int[np.ndarray, " v"]
) -> tuple[Outcome, int] | None:
    """The sets' outcomes and the number of draws behind them, unless the new chains fail."""
    assert job.tempered is not None
    (whole, alpha), model = job.tempered, job.model
    # Independent proposals are cheap and give r. Half their draws keep the first pass's programs.
    heats, thin = (np.array(_BRIDGED_HEATS), 1) if whole.log_ratios is None else (np.zeros(1), 2)
    ignored = leaving_out(rows[: job.request.scored], job.request.width)
    slots = model.locate(concatenate([ignored, take(job.sets.slots, sets)]))
    powers = alpha * np.column_stack([1 - heats, heats])
    targets = Tempering(take(slots, np.zeros(len(heats), int)), powers, model.n)
    sampling = replace(job.sampling, chains=-(-job.sampling.chains // len(heats)))
    *rngs, rng = job.streams("pooled", *rows).spawn(len(heats) + 1)
    heated = sample(model, targets, sampling, rngs, like=whole)
    if any(chains.problems() for chains in heated):
        return None
    draws = _mingled(heated, whole, thin)
    found: list[Outcome] = []
    for block in predict_blocks(model, draws, alpha, slots, replace(job.request, shared=True), rng):
        if not found:
            tilt = alpha * block.held_out(0).log_scored_own[0].astype(float)
            pool = _Pool(heats, tilt, _steps([*heated, whole], heats, tilt, job.reduction.batches))
        if not all(step.joined for step in pool.steps):
            return None
        found += block.reduce(partial(_score, job, pool))
    return take(concatenate(found), slice(1, 1 + len(sets))), len(tilt)
