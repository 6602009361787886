"""Score many splits from one set of draws, within the memory budget.

Splits are taken in blocks. For a block, each chunk of draws is factorised once and predicts
every split; then each split is reduced over all its draws. So memory holds one chunk of n × n
factors and one block of predictions, however many draws and splits there are.
"""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxgeo.models.interface import HeldOut, Model, Params, Request, Split
from jaxgeo.models.latent import fresh_draws
from jaxgeo.runtime.mapping import (
    call,
    chunk_size,
    chunks,
    concatenate,
    count_of,
    each,
    spread,
    take,
    to_host,
)
from jaxgeo.runtime.progress import about
from jaxgeo.runtime.random import raw_keys
from jaxgeo.runtime.resources import array_budget, is_vectorised, worker_count
from jaxgeo.validation.reducer import Outcome, Reduction, reduce_split

Reducer = Callable[[HeldOut, Split], Any]


def factorise_draws(model: Model, draws: Params, keys: Array, request: Request) -> PyTree:
    factors = each(lambda draw: model.factorise(draw[0], draw[1], request), (draws, keys))
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), factors)


def predict_splits(
    model: Model, factors: PyTree, splits: Split, alpha: Array, request: Request
) -> HeldOut:
    return each(lambda split: model.held_out(factors, split, alpha, request), splits)


def reduce_splits(
    held_out: HeldOut, scored: Array, observed: Array, unit: Array, reduction: Reduction
) -> Outcome:
    reduce = partial(reduce_split, unit=unit, reduction=reduction)
    return each(lambda one: reduce(*one), (held_out, scored, observed))


def kernel_bytes(model: Model, request: Request) -> int:
    """The working memory of one draw and one split."""
    return 32 * request.width**2 * (1 + model.latent * fresh_draws(request))


def _changes(draws: dict[str, np.ndarray]) -> np.ndarray:
    """Whether each draw differs from the one before, as it does not after a rejection."""
    table = np.column_stack([np.reshape(a, (len(a), -1)) for a in draws.values() if np.size(a)])
    return np.append(True, (table[1:] != table[:-1]).any(1))


def map_held_out(
    reducer: Reducer,
    model: Model,
    draws: dict[str, np.ndarray],
    alpha: float,
    splits: Split,
    request: Request,
    rng: np.random.Generator,
) -> PyTree:
    """Apply `reducer` to chunks of splits with their predictions under all the draws.

    Args:
        reducer: takes host arrays with splits on the first axis, and returns the same.
        draws: from the posterior whose whole likelihood has the power `alpha`.
    """
    total, count = count_of(draws), count_of(splits)
    kept_bytes = total * (40 + request.scored * (16 if request.replicates else 8))
    draw_bytes = model.draw_bytes() + kernel_bytes(model, request)
    draws_at_once = chunk_size(total, draw_bytes, 128)
    working = draws_at_once * kernel_bytes(model, request) * is_vectorised() + 8 * kept_bytes
    splits_at_once = chunk_size(max(count, 16), working, 16) if count >= 8 else 1
    new = np.ones(total, bool) if model.predicts_at_random(request) else _changes(draws)
    source = new.cumsum() - 1
    draw_chunks = chunks(take((draws, raw_keys(rng, total)), new), draws_at_once)
    split_chunks = chunks(splits, splits_at_once)
    spare = 0.7 * array_budget() - worker_count() * draws_at_once * draw_bytes
    most = max(1, int(spare) // (kept_bytes * splits_at_once))
    blocks = np.array_split(np.arange(len(split_chunks)), -(-len(split_chunks) // most))

    def run_block(block: list[Split]) -> list[Any]:
        def predict(chunk: Any) -> list[HeldOut]:
            factors = call(factorise_draws, model, *chunk, request)
            return [
                to_host(call(predict_splits, model, factors, some, np.float64(alpha), request))
                for some in block
            ]

        pieces = spread(predict, draw_chunks, "predicting")

        def reduce(index: int) -> Any:
            joined = concatenate([piece[index] for piece in pieces], axis=-1)
            return reducer(jax.tree.map(lambda a: a.take(source, -1), joined), block[index])

        return spread(reduce, range(len(block)), "scoring")

    results = []
    for number, block in enumerate(blocks, 1):
        with about(f"part {number} of {len(blocks)}") if len(blocks) > 1 else nullcontext():
            results += run_block([split_chunks[index] for index in block])
    return take(concatenate(results), slice(count))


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
    observed, last = np.asarray(model.observed), slice(-request.scored, None)

    def reducer(held_out: HeldOut, some: Split) -> Outcome:
        if alpha is None:
            held_out = held_out._replace(log_weight=np.zeros_like(held_out.log_weight))
        rows, scored = some.rows[:, last], some.scored[:, last]
        return to_host(call(reduce_splits, held_out, scored, observed[rows], model.unit, reduction))

    return map_held_out(reducer, model, draws, alpha or 1.0, splits, request, rng)
