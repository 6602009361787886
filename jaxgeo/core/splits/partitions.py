"""Split priors whose folds hold out every site once: leave-one-out, k-fold and spatial blocks."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from jaxgeo.core.errors import InputError
from jaxgeo.core.random import host_rng
from jaxgeo.core.splits.splits import Splits, Strata

_BLOCKS_PER_FOLD = 3


def loo_splits(n: int) -> Splits:
    return Splits.unbuffered(n, np.arange(n)[:, None])


def kfold_splits(
    key: PRNGKeyArray | int, n: int, folds: int, count: int, strata: Strata | None = None
) -> Splits:
    """Random partitions into `folds` equal folds, enough of them to give `count` splits.

    Each stratum is spread over the folds as evenly as it can be.
    """
    rng, partitions = host_rng(key), -(-count // folds)
    if strata is None:
        return _deal(rng, [np.arange(n)] * partitions, folds)
    orders = (np.lexsort((rng.random(n), strata.labels)) for _ in range(partitions))
    held_out = [order[fold::folds] for order in orders for fold in range(folds)]
    return Splits.unbuffered(n, held_out, np.arange(len(held_out)) // folds)


def block_splits(
    key: PRNGKeyArray | int,
    points: Float[np.ndarray, "n d"],
    radius: float | None,
    side: float,
    folds: int,
    count: int,
) -> Splits:
    """Like `kfold_splits`, but whole blocks are dealt to the folds.

    Each partition shifts the grid at random. If some grid has fewer occupied blocks than
    `folds`, every partition gets that many folds, so that all weigh the same.
    """
    rng = host_rng(key)
    grids: list[np.ndarray] = []
    while len(grids) * folds < count:
        grids.append(block_labels(points, radius, side, rng.random(2)))
        folds = min(folds, int(grids[-1].max()) + 1)
        if folds < 2:
            raise InputError(
                f"One block of side {side:g} can cover every site, which leaves none to train on. "
                f"Use a smaller --block-size."
            )
    return _deal(rng, grids, folds)


def block_labels(
    points: Float[np.ndarray, "n d"], radius: float | None, side: float, shift: np.ndarray
) -> Int[np.ndarray, " n"]:
    """Number the occupied squares of a grid, moved by `shift` sides, from 0.

    On a sphere each band of latitude is cut into the whole number of blocks nearest to square.
    """
    if radius is None:
        column, band = np.floor((points - points.min(axis=0)) / side + shift).T
    else:
        x, y, z = points.T
        band = np.floor(np.arctan2(z, np.hypot(x, y)) * radius / side + shift[1])
        middle = np.clip((band + 0.5 - shift[1]) * side / radius, -np.pi / 2, np.pi / 2)
        around = np.maximum(1, np.round(2 * np.pi * radius * np.cos(middle) / side))
        column = np.floor(np.arctan2(y, x) / (2 * np.pi) * around + shift[0]) % around
    return np.unique(column + 1j * band, return_inverse=True)[1]


def default_block_side(points: Float[np.ndarray, "n d"], radius: float | None, folds: int) -> float:
    """The largest side, in steps of a tenth, that gives about three occupied blocks a fold."""
    places = np.unique(points, axis=0)
    if len(places) < 2:
        raise InputError(
            "All the sites are at one location, so blocks cannot part them. Use kfold."
        )
    wanted = min(_BLOCKS_PER_FOLD * folds, len(places))
    side = float(np.ptp(places, axis=0).max() / np.sqrt(wanted))
    while block_labels(places, radius, side, np.full(2, 0.5)).max() + 1 < wanted:
        side *= 0.9
    return side


def _deal(rng: np.random.Generator, groupings: Sequence[np.ndarray], folds: int) -> Splits:
    """One partition for each grouping of the sites: shuffle its groups and deal them round."""
    held_out = []
    for groups in groupings:
        fold = (rng.permutation(groups.max() + 1) % folds)[groups]
        held_out += np.split(np.argsort(fold), np.cumsum(np.bincount(fold))[:-1])
    return Splits.unbuffered(len(groupings[0]), held_out, np.arange(len(held_out)) // folds)
