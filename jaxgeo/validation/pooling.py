"""Reweight from the tempered chains pooled with chains that ignore a few rows.

With g the tempered posterior and q the same without the rows A, the pooled draws come from
(g + q)/2. Since g ∝ q·exp(tilt), where the tilt is α log f(y_A | the rest, θ), each usual weight
is multiplied by g/(g + q) = expit(tilt − r), with r the log of the ratio of their normalising
constants (Veach and Guibas 1995). No weight's tail grows by that, and those that A caused shrink.
"""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy.special import log_expit

from jaxgeo.inference.chains import Chains
from jaxgeo.inference.sample import sample
from jaxgeo.models.interface import HeldOut, Split, Tempering
from jaxgeo.runtime.mapping import concatenate, take
from jaxgeo.validation.bridge import LogRatio, bridge, from_proposals
from jaxgeo.validation.predictions import predict_blocks
from jaxgeo.validation.reducer import Outcome
from jaxgeo.validation.refit import Refitter
from jaxgeo.validation.reweight import score_chunk

# Latent variables that never saw their rows are too far from g's to be of use, so q keeps a share.
_LATENT_HEAT = 0.3
_NUDGE = 0.1


def _leaving_out(rows: list[int], width: int) -> Split:
    used = np.arange(width, 0, -1)[None] <= len(rows)
    return Split(np.pad(rows, (width - len(rows), 0)).astype(np.int32)[None], used, used)


def _alternated(first: Chains, second: Chains, thin: int) -> dict[str, np.ndarray]:
    """Equally many draws of each, in turn, so that every batch holds both in equal parts."""
    count = min(first.pivots.size, second.pivots.size) // thin
    halves = [take(c.draws, np.arange(count) * c.pivots.size // count) for c in (first, second)]
    return jax.tree.map(lambda a, b: np.stack([a, b], 1).reshape(2 * count, *a.shape[1:]), *halves)


def _score(
    job: Refitter, tilt: Float[np.ndarray, " s"], ratio: LogRatio, held_out: HeldOut, some: Split
) -> Outcome:
    """The outcomes, with the error of r passed on to each score by its slope."""

    def given(r: float) -> Outcome:
        log_weight = (held_out.log_weight + log_expit(tilt - r)).astype(held_out.log_weight.dtype)
        return score_chunk(job.model, job.reduction, held_out._replace(log_weight=log_weight), some)

    found = given(ratio.value)
    with np.errstate(invalid="ignore"):
        slopes = (given(ratio.value + _NUDGE).values - found.values) / _NUDGE
    return found._replace(deviations=found.deviations + slopes[..., None] * ratio.deviations)


def reweight_pooled(
    job: Refitter, rows: list[int], views: Int[np.ndarray, " v"]
) -> tuple[Outcome, int] | None:
    """The views' outcomes and the number of draws behind them, unless the new chains fail."""
    assert job.tempered is not None
    (whole, alpha), model, batches = job.tempered, job.model, job.reduction.batches
    heat, rng = _LATENT_HEAT * model.latent, job.streams("pooled", *rows)
    ignored = _leaving_out(rows[: job.request.scored], job.request.width)
    slots = model.locate(concatenate([ignored, take(job.views.slots, views)]))
    target = Tempering(take(slots, slice(1)), alpha * np.array([[1 - heat, heat]]), model.n)
    (without,) = sample(model, target, job.sampling, [rng], like=whole)
    if without.problems():
        return None
    # Where draws are cheap, half of each keeps the first pass's shapes, and so its programs.
    draws = _alternated(without, whole, 1 if model.latent else 2)
    found: list[Outcome] = []
    for block in predict_blocks(model, draws, alpha, slots, replace(job.request, shared=True), rng):
        if not found:
            tilt = alpha * (1 - heat) * block.held_out(0).log_scored_own[0].astype(float)
            ratio = from_proposals(without, whole, batches)
            ratio = ratio or bridge(tilt[0::2], tilt[1::2], batches)[0]
            if not ratio.joined:
                return None
        found += block.reduce(partial(_score, job, tilt, ratio))
    return take(concatenate(found), slice(1, 1 + len(views))), len(tilt)
