"""Predict many splits from one set of draws, within the memory budget.

Splits are taken in blocks. For a block, each chunk of draws is factorised once and predicts
every split; then each split is reduced over all its draws. So memory holds one chunk of n × n
factors and one block of predictions, however many draws and splits there are.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Int, PyTree

from jaxgeo.core.models.held_out import (
    factorise_draws,
    kernel_bytes,
    predict_splits,
    predictive_bytes,
)
from jaxgeo.core.models.interface import HeldOut, Model, Request, Split
from jaxgeo.core.numerics.batching import (
    call,
    concatenate,
    count_of,
    is_vectorised,
    take,
    to_host,
)
from jaxgeo.core.random import raw_keys
from jaxgeo.runtime.mapping import Devices, chunk_size, chunks, share_of, spread
from jaxgeo.runtime.resources import array_budget, worker_count

Reducer = Callable[[HeldOut, Split], Any]
"""Takes host arrays with splits on the first axis, and returns the same."""


def _changes(draws: dict[str, np.ndarray]) -> np.ndarray:
    """Whether each draw differs from the one before, as it does not after a rejection."""
    table = np.column_stack([np.reshape(a, (len(a), -1)) for a in draws.values() if np.size(a)])
    return np.append(True, (table[1:] != table[:-1]).any(1))


@dataclass(frozen=True)
class Plan:
    """How draws and splits are cut up.

    Attributes:
        distinct: the draws that need predicting, with their random keys.
        source: the distinct draw that each draw equals.
        kept_bytes: of one split's predictions under all the draws.
        spare: the bytes left for those, beside the chunks of draws being factorised.
    """

    distinct: tuple[dict[str, np.ndarray], np.ndarray]
    source: Int[np.ndarray, " s"]
    draws_at_once: int
    splits_at_once: int
    kept_bytes: int
    spare: int

    @classmethod
    def of(
        cls,
        model: Model,
        draws: dict[str, np.ndarray],
        count: int,
        request: Request,
        rng: np.random.Generator,
    ) -> "Plan":
        total = count_of(draws)
        kept_bytes = total * predictive_bytes(request)
        draw_bytes = model.draw_bytes() + kernel_bytes(model, request)
        draws_at_once = min(
            chunk_size(total, draw_bytes, 128), share_of(total, len(Devices.usable()))
        )
        working = draws_at_once * kernel_bytes(model, request) * is_vectorised() + 8 * kept_bytes
        splits_at_once = chunk_size(max(count, 16), working, 16) if count >= 4 else 1
        new = np.ones(total, bool) if model.predicts_at_random(request) else _changes(draws)
        distinct = take((draws, raw_keys(rng, total)), new)
        spare = int(0.7 * array_budget()) - worker_count() * draws_at_once * draw_bytes
        return cls(distinct, new.cumsum() - 1, draws_at_once, splits_at_once, kept_bytes, spare)


@dataclass
class Block:
    """Chunks of splits, with their predictions.

    Attributes:
        pieces: for each chunk of distinct draws, the predictions of each chunk of splits.
        source: the distinct draw that each draw equals.
        part: which block of how many, in words.
    """

    splits: list[Split]
    pieces: list[list[HeldOut]]
    source: Int[np.ndarray, " s"]
    part: str

    def held_out(self, chunk: int) -> HeldOut:
        joined = concatenate([piece[chunk] for piece in self.pieces], axis=-1)
        return jax.tree.map(lambda leaf: leaf.take(self.source, -1), joined)

    def reduce(self, reducer: Reducer) -> list[Any]:
        return spread(
            lambda chunk: reducer(self.held_out(chunk), self.splits[chunk]),
            range(len(self.splits)),
            f"{self.part}scoring",
        )


def predict_blocks(
    model: Model,
    draws: dict[str, np.ndarray],
    alpha: float,
    splits: Split,
    request: Request,
    rng: np.random.Generator,
) -> Iterator[Block]:
    """The splits in order, the last one repeated to fill its chunk. A block lasts until the next.

    Args:
        draws: from the posterior whose whole likelihood has the power `alpha`.
    """
    plan = Plan.of(model, draws, count_of(splits), request, rng)
    draw_chunks = chunks(plan.distinct, plan.draws_at_once)
    split_chunks = chunks(splits, plan.splits_at_once)
    most = max(1, plan.spare // (plan.kept_bytes * plan.splits_at_once))
    groups = np.array_split(np.arange(len(split_chunks)), -(-len(split_chunks) // most))

    def predict(some: list[Split], part: str) -> Block:
        def under(chunk: Any) -> list[HeldOut]:
            factors = call(factorise_draws, model, *chunk, request)
            # Every call is queued before any is awaited, so no core waits for Python between them.
            power = np.float64(alpha)
            return to_host([call(predict_splits, model, factors, s, power, request) for s in some])

        return Block(some, spread(under, draw_chunks, f"{part}predicting"), plan.source, part)

    for number, group in enumerate(groups, 1):
        part = f"part {number} of {len(groups)}: " * (len(groups) > 1)
        block = predict([split_chunks[index] for index in group], part)
        yield block
        block.pieces.clear()


def map_held_out(
    reducer: Reducer,
    model: Model,
    draws: dict[str, np.ndarray],
    alpha: float,
    splits: Split,
    request: Request,
    rng: np.random.Generator,
) -> PyTree:
    """Apply `reducer` to chunks of splits with their predictions under all the draws."""
    blocks = predict_blocks(model, draws, alpha, splits, request, rng)
    results = [result for block in blocks for result in block.reduce(reducer)]
    return take(concatenate(results), slice(count_of(splits)))
