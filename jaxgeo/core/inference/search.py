"""Find where a density in a few dimensions has its mass, from its values alone.

The best of some starts is climbed by Newton's method, with differences taken a standard deviation
apart. Laplace's approximation there misses skew and plateaus, so unless it is narrow, it is then
replaced by the mean and covariance that a pilot lattice finds.

With NumPy arrays the loops run in Python and `log_density` may be anything. With JAX arrays they
are `while_loop`s.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxgeo.core.inference.lattice import (
    Patch,
    blurred,
    factor,
    place,
    whitener,
)
from jaxgeo.core.numerics.arrays import AnyArray, namespace, repeat
from jaxgeo.core.numerics.weights import moments

LogDensity = Callable[[Float[AnyArray, "s d"]], Float[AnyArray, " s"]]

_MOST_STEPS, _MOST_PILOTS = 30, 4
_FIRST_SPREAD, _WIDEST, _LONGEST_STEP = 0.3, 3.0, 1.5
_UNBLUR = 0.93  # undoes what a pilot's cells add to a normal's spread
_NARROW = 0.25
_STEEP_FALL = 8.0


def stencil(d: int) -> Float[np.ndarray, "points d"]:
    """The origin, a step along each axis and each pair of axes, and those steps reversed."""
    axes = np.eye(d)
    steps = np.array([*axes, *(a + b for a, b in combinations(axes, 2))])
    return np.concatenate([np.zeros((1, d)), steps, -steps])


def differences(values: Float[AnyArray, " points"], d: int) -> tuple[AnyArray, AnyArray]:
    """The gradient and minus the Hessian on the stencil. A side that failed is a steep fall."""
    xp = namespace(values)
    falls = xp.where(xp.isfinite(values), values, values[0] - _STEEP_FALL)
    ahead, behind = (values[0] - falls[1:]).reshape(2, -1)
    bends, pair = ahead + behind, np.zeros((d, d), int)
    pair[np.triu_indices(d, 1)] = np.arange(d, len(bends))
    crossed = (bends[pair + pair.T] - bends[:d, None] - bends[:d]) / 2
    return (behind - ahead)[:d] / 2, xp.where(np.eye(d, dtype=bool), bends[:d], crossed)


class _Climb(NamedTuple):
    patch: Patch
    best: Float[AnyArray, " d"]
    height: Float[AnyArray, ""]


def climb(log_density: LogDensity, start: Patch) -> Patch:
    """Laplace's approximation at the mode above `start`. A step that goes down is halved."""
    xp, d = namespace(*start), len(start.centre)
    offsets = stencil(d).astype(start.centre.dtype)

    def step(state: _Climb) -> tuple[_Climb, AnyArray]:
        centre, root = state.patch
        values = log_density(centre + offsets @ root.T)
        rose = values[0] > state.height - 0.1
        slope, bend = differences(xp.where(rose, values, 0), d)
        inverse = factor(bend + root.T @ root / _WIDEST**2, 0.25)[1]
        new_root, scales = root @ inverse.T, xp.diagonal(inverse)
        move = new_root @ (inverse @ slope)
        move = move * _LONGEST_STEP / xp.maximum(abs(move).max(), _LONGEST_STEP)
        settled = (((inverse @ slope) ** 2).sum() < 1) & ((scales > 0.6) & (scales < 1.6)).all()
        lower = factor(new_root @ new_root.T, 1e-30)[0]
        ahead = _Climb(Patch(centre + move, lower), centre, values[0])
        back = state._replace(patch=Patch((centre + state.best) / 2, 0.7 * root))
        chosen = jax.tree.map(lambda a, b: xp.where(rose, a, b), ahead, back)
        return chosen, rose & settled

    lowest = xp.asarray(-np.inf, dtype=start.centre.dtype)
    return repeat(step, _Climb(start, start.centre, lowest), _MOST_STEPS).patch


def match_moments(log_density: LogDensity, patch: Patch, scouts: Patch, count: int) -> Patch:
    """Move the patch to the moments that `count` of its nodes and some scouts find."""
    xp, d = namespace(*patch), len(patch.centre)
    shifts = np.full((1, d), 0.5 / count, patch.centre.dtype)

    def step(before: Patch) -> tuple[Patch, AnyArray]:
        nodes = place([before, scouts], [4, 1], count, shifts)
        log_masses = log_density(nodes.positions[0]) + nodes.log_volumes[0]
        mean, covariance = moments(*blurred(nodes, log_masses, before))
        after = Patch(mean, _UNBLUR * factor(covariance, 1e-30)[0])
        inverse = whitener(before)
        moved, grown = inverse @ (after.centre - before.centre), xp.diagonal(inverse @ after.root)
        return after, (abs(moved) < 0.4).all() & (abs(xp.log(grown)) < 0.25).all()

    return repeat(step, patch, _MOST_PILOTS)


def find_mass(
    log_density: LogDensity, starts: Float[AnyArray, "k d"], scouts: Patch, count: int
) -> Patch:
    """The patch that covers a density.

    Args:
        log_density: of a batch of positions, up to a constant; NaN where it fails.
        scouts: a broad patch over everywhere that mass could plausibly be.
        count: nodes in a pilot lattice.
    """
    xp, d = namespace(starts), starts.shape[1]
    if not d:
        return scouts
    heights = log_density(starts)
    best = starts[xp.argmax(xp.where(xp.isnan(heights), -np.inf, heights))]
    laplace = climb(log_density, Patch(best, _FIRST_SPREAD * xp.eye(d, dtype=starts.dtype)))
    narrow = (laplace.root**2).sum(1).max() < _NARROW**2

    def piloted() -> Patch:
        return match_moments(log_density, laplace, scouts, count)

    if xp is np:
        return laplace if narrow else piloted()
    return jax.lax.cond(narrow, lambda: laplace, piloted)
