"""Batches of targets: building them, and evaluating them at many positions."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxgeo.core.models.interface import Model, Point, Split, Tempering
from jaxgeo.core.numerics.batching import concatenate, each, take
from jaxgeo.runtime.mapping import chunk_size, chunks, map_items

_MOST_BLOCK_BYTES = 2**28  # about a tenth of a second of work, enough to repay arranging the rows


def whole_data(model: Model, power: float = 1.0, width: int = 1) -> Tempering:
    """A batch of one target: the posterior with the whole likelihood raised to `power`.

    Give it the splits' `width`, and their refits can reuse its compiled programs.
    """
    nothing = np.zeros((1, width), bool)
    split = model.locate(Split(np.zeros((1, width), np.int32), nothing, nothing))
    return Tempering(split, np.array([[power, 0.0]]), model.n)


def refits(splits: Split, size: int, heat: float | np.ndarray = 0.0) -> Tempering:
    """For each split, the posterior given y_T and the likelihood of y_V raised to `heat`."""
    heats = np.broadcast_to(heat, len(splits.rows))
    return Tempering(splits, np.stack([1 - heats, heats], axis=1), size)


def evaluate_block(model: Model, item: tuple[Tempering, Float[np.ndarray, "b d"]]) -> Point:
    tempering, positions = item
    return each(model.target(tempering), positions)


def evaluate(
    model: Model,
    targets: Tempering,
    positions: Sequence[Float[np.ndarray, "_ d"]],
    stage: str | None = None,
) -> list[Point]:
    """Each target at its own positions, which may differ in number."""
    size = chunk_size(128, model.draw_bytes(), max(1, _MOST_BLOCK_BYTES // model.draw_bytes()))
    blocks = [np.stack(chunks(some, size)) for some in positions]
    counts = [len(some) for some in blocks]
    items = (take(targets, np.repeat(np.arange(len(counts)), counts)), concatenate(blocks))
    found = map_items(
        evaluate_block,
        model,
        items,
        item_bytes=size * model.draw_bytes(),
        most_on_cpu=1,
        stage=stage,
    )
    starts = np.cumsum([0, *counts])
    return [
        take(found, (start + np.arange(len(some)) // size, np.arange(len(some)) % size))
        for start, some in zip(starts, positions, strict=False)
    ]
