"""Buffers: sites near the held-out ones, which are neither trained on nor scored."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from jaxgeo.core.errors import InputError
from jaxgeo.core.splits.geometry import to_chord
from jaxgeo.core.splits.splits import Splits, check_training_size

_MOST_BUFFERED_SITES = 50_000_000


def with_buffers(
    splits: Splits, points: Float[np.ndarray, "n d"], radius: float | None, width: float
) -> Splits:
    """Add to each buffer the sites within `width` of a held-out site, the boundary included."""
    tree = KDTree(points)
    # The slack keeps rounding from deciding the ties of a regular grid.
    reach = float(to_chord(np.asarray(width), radius)) * (1 + 1e-9)
    buffers: list[np.ndarray] = []
    total = 0
    for held, buffer in zip(splits.held_out, splits.buffers, strict=True):
        near = _within(tree, points[held], reach)
        buffers.append(np.setdiff1d(np.union1d(near, buffer), held, assume_unique=True))
        check_training_size(len(buffers) - 1, splits.n, len(held), len(buffers[-1]))
        total += len(buffers[-1])
        if total > _MOST_BUFFERED_SITES:
            raise InputError(
                f"The buffers hold over {_MOST_BUFFERED_SITES:,} sites in all. Use a smaller "
                f"--buffer, or fewer splits."
            )
    return replace(splits, buffers=tuple(buffers))


def _within(tree: KDTree, centres: np.ndarray, reach: float) -> np.ndarray:
    """Positions near any centre, perhaps repeated, without listing many more than n pairs."""
    if len(centres) == 1 or (
        len(centres) <= 100
        and tree.query_ball_point(centres, reach, return_length=True).sum() < tree.n
    ):
        return np.concatenate(tree.query_ball_point(centres, reach))
    return np.flatnonzero(KDTree(centres).query(tree.data)[0] <= reach)
