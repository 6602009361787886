"""Where to start sampling: the modes that Optax finds, and the curvature there."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgeo.core.errors import InputError
from jaxgeo.core.inference.search import differences, stencil
from jaxgeo.core.models.interface import Model, Tempering
from jaxgeo.core.numerics.batching import count_of, take
from jaxgeo.engine.sampling.targets import evaluate
from jaxgeo.runtime.mapping import map_items

NO_DENSITY = (
    "The posterior density is not finite where the search starts. In a spatial model the "
    "covariance matrix is then singular: allow a nugget, choose a rougher correlation or "
    "a shorter range, or use --precision float64."
)
_WIDEST = 2.0  # standard deviation allowed along a flat direction
_NEGLIGIBLE = 12.0  # fall in log density below which a mode is not worth proposing from


class Mode(NamedTuple):
    """A normal approximation, whose covariance covers the model's `free` coordinates."""

    position: Float[np.ndarray, " d"]
    covariance: Float[np.ndarray, "free free"]


def climb(model: Model, item: tuple[Tempering, Array]) -> tuple[Array, Array]:
    from jaxgeo.core.numerics.optimise import minimise  # Quadrature never needs Optax.

    tempering, start = item
    target, held = model.target(tempering), model.held_while_climbing()

    def depth(position: Array) -> Array:
        return -target(jnp.where(held, start, position)).log_density

    return minimise(depth, start, steps=150, tolerance=0.05)


def _covariance(log_density: np.ndarray, steps: Float[np.ndarray, " free"]) -> np.ndarray:
    hessian = differences(log_density, len(steps))[1]
    values, vectors = np.linalg.eigh(hessian / np.outer(steps, steps))
    return vectors / np.maximum(np.abs(values), _WIDEST**-2) @ vectors.T


def _curvatures(model: Model, targets: Tempering, positions: np.ndarray) -> list[np.ndarray]:
    """Differences over steps that shrink or grow to each coordinate's conditional spread."""
    free = model.free
    steps = np.full((len(positions), free), 0.1)
    for _ in range(4):
        offsets = np.pad(
            stencil(free) * steps[:, None], ((0, 0), (0, 0), (0, positions.shape[1] - free))
        )
        points = evaluate(model, targets, list(positions[:, None] + offsets))
        found = [
            _covariance(p.log_density.astype(float), s) for p, s in zip(points, steps, strict=True)
        ]
        spreads = np.diagonal(np.linalg.inv(found), axis1=1, axis2=2) ** -0.5
        if (steps < 2 * spreads).all():
            break
        steps = np.minimum(steps, spreads)
    return found


def _distinct(positions: np.ndarray, depths: np.ndarray) -> list[np.ndarray]:
    kept: list[np.ndarray] = []
    for index in np.argsort(depths):
        apart = all(np.abs(positions[index] - other).max(initial=0) > 0.5 for other in kept)
        if apart and depths[index] < depths.min() + _NEGLIGIBLE:
            kept.append(positions[index])
    return kept


def find_modes(model: Model, targets: Tempering) -> list[list[Mode]]:
    """For each target, its distinct modes with the highest first."""
    starts, count = model.starts(), count_of(targets)
    if not model.free:
        return [[Mode(starts[0], np.zeros((0, 0)))]] * count
    items = take(targets, np.repeat(np.arange(count), len(starts))), np.tile(starts, (count, 1))
    positions, depths = map_items(
        climb,
        model,
        items,
        item_bytes=4 * model.draw_bytes(),
        most_on_cpu=1,
        stage="finding the mode",
    )
    depths = depths.astype(float).reshape(count, -1)
    if not np.isfinite(depths).any(1).all():
        raise InputError(NO_DENSITY)
    found = list(map(_distinct, positions.astype(float).reshape(count, len(starts), -1), depths))
    owners = np.repeat(np.arange(count), [len(modes) for modes in found])
    covariances = iter(_curvatures(model, take(targets, owners), np.concatenate(found)))
    return [[Mode(position, next(covariances)) for position in modes] for modes in found]
