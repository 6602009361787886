"""Score many splits from one set of draws."""

from functools import partial

import numpy as np
from jaxtyping import Array

from jaxgeo.core.estimators.reducer import Outcome, Reduction, reduce_split
from jaxgeo.core.models.interface import HeldOut, Model, Request, Split
from jaxgeo.core.numerics.batching import call, each, to_host
from jaxgeo.engine.validation.predictions import map_held_out


def reduce_splits(
    held_out: HeldOut, scored: Array, observed: Array, unit: Array, reduction: Reduction
) -> Outcome:
    reduce = partial(reduce_split, unit=unit, reduction=reduction)
    return each(lambda one: reduce(*one), (held_out, scored, observed))


def score_chunk(model: Model, reduction: Reduction, held_out: HeldOut, splits: Split) -> Outcome:
    last = slice(-held_out.predictive.location.shape[1], None)
    scored, observed = splits.scored[:, last], np.asarray(model.observed)[splits.rows[:, last]]
    return to_host(call(reduce_splits, held_out, scored, observed, model.unit, reduction))


def score_splits(
    model: Model,
    draws: dict[str, np.ndarray],
    alpha: float | None,
    splits: Split,
    request: Request,
    reduction: Reduction,
    rng: np.random.Generator,
) -> Outcome:
    """Each split's outcome. `alpha` is `None` if the draws are a refit to these training rows."""

    def reducer(held_out: HeldOut, some: Split) -> Outcome:
        if alpha is None:
            held_out = held_out._replace(log_weight=np.zeros_like(held_out.log_weight))
        return score_chunk(model, reduction, held_out, some)

    return map_held_out(reducer, model, draws, alpha or 1.0, splits, request, rng)
