"""Maximise a likelihood from several starts, and measure its curvature there."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxgeo.core.geostat.likelihood import Likelihood
from jaxgeo.core.geostat.search_space import LIMITS, SearchSpace
from jaxgeo.core.inference.search import differences, stencil
from jaxgeo.core.numerics.batching import call, to_host
from jaxgeo.core.numerics.optimise import minimise
from jaxgeo.core.numerics.precision import current_precision
from jaxgeo.core.progress import announce
from jaxgeo.runtime.mapping import spread

Values = dict[str, float]

_FEW_SITES = 600
_LONGEST_RANGE = 100.0
_PILOT_GRADIENT, _MOST_REFINEMENTS = 0.02, 30
_NEGLIGIBLE = {"float64": 0.01, "float32": 0.1}  # a squared distance from the peak, in errors
# The first differences' step, and later ones' in standard deviations.
_DIFFERENCES = {"float64": (1e-3, 0.01), "float32": (0.05, 0.3)}
_LONGEST_DIFFERENCE = 0.2


class Maximum(NamedTuple):
    """Where a likelihood is highest.

    Attributes:
        errors: standard errors from the observed information, if that is positive definite.
        boundary: the parameters that are at a limit, and have no error.
        converged: a Newton step would gain next to nothing.
    """

    params: Values
    loglik: float
    errors: Values
    boundary: tuple[str, ...]
    converged: bool


def _evaluate(likelihood: Likelihood, space: SearchSpace, params: dict) -> tuple[Array, Array]:
    return likelihood(params, space.rescale)


def _climb(likelihood: Likelihood, space: SearchSpace, start: Array, tolerance: float) -> Any:
    def loss(position: Array) -> Array:
        return -likelihood(space.params(position), space.rescale)[0]

    return minimise(loss, start, steps=300, tolerance=tolerance)


def _at(likelihood: Likelihood, params: dict) -> Array:
    return likelihood(params)[0]


def _decode(space: SearchSpace, position: Array) -> dict[str, Array]:
    return space.params(position)


def _params(space: SearchSpace, position: np.ndarray) -> Values:
    return {name: float(value) for name, value in call(_decode, space, position).items()}


def _loglik(likelihood: Likelihood, space: SearchSpace, params: Values) -> float:
    value = float(call(_evaluate, likelihood, space, params)[0])
    return value if np.isfinite(value) else -np.inf


def _starts(likelihood: Likelihood, space: SearchSpace) -> list[Float[np.ndarray, " free"]]:
    """The best of the grid on each peak along the range, at other ranges, and at each angle."""
    family = likelihood.correlation.family
    grid = space.grid(family)
    heights = np.array(
        spread(lambda x: _loglik(likelihood, space, _params(space, x)), list(grid), "Screening")
    )

    def best_along(axis: int) -> np.ndarray:
        members = (np.flatnonzero(grid[:, axis] == value) for value in np.unique(grid[:, axis]))
        return np.array([index[np.argmax(heights[index])] for index in members])

    profile = best_along(0)
    padded = np.pad(heights[profile], 1, constant_values=-np.inf)
    peak = (padded[1:-1] > padded[:-2]) & (padded[1:-1] >= padded[2:])
    few = len(likelihood.sample.y) <= _FEW_SITES
    count = (2 + 2 * few) * (2 if family == "spherical" else 1)
    chosen = list(profile[np.lexsort((-heights[profile], ~peak))][:count])
    if "angle" in space.free:
        chosen += list(best_along(space.free.index("angle")))
    return [grid[index] for index in dict.fromkeys(chosen)]


def _highest(likelihood: Likelihood, space: SearchSpace, tolerance: float) -> np.ndarray:
    ends = spread(
        lambda start: to_host(call(_climb, likelihood, space, start, tolerance)),
        _starts(likelihood, space),
        "Maximising the likelihood",
    )
    return min(ends, key=lambda end: end[1])[0]


class _Curvature(NamedTuple):
    """A function near a point, along the axes of its Hessian.

    Attributes:
        root: those axes as columns, each a standard deviation long.
        slopes: in those units, so that their squares sum to twice a Newton step's gain.
        steps: for the next differences. A narrow ridge needs them along these axes.
    """

    height: float
    root: Float[np.ndarray, "d d"]
    slopes: Float[np.ndarray, " d"]
    concave: Bool[np.ndarray, " d"]
    steps: Float[np.ndarray, "d d"]


def _curvature(
    height: Callable[[np.ndarray], float],
    centre: np.ndarray,
    before: _Curvature | None,
    stage: str | None = None,
) -> _Curvature | None:
    """By differences, which cost less than gradients here. `None` if a value is not finite."""
    d, (first, share) = len(centre), _DIFFERENCES[current_precision()]
    steps = first * np.eye(d) if before is None else before.steps
    heights = np.array(spread(height, list(centre + stencil(d) @ steps.T), stage))
    if not np.isfinite(heights).all():
        return None
    slope, bend = differences(heights, d)
    bends, axes = np.linalg.eigh(bend)
    axes = axes / np.sqrt(np.maximum(np.abs(bends), 1e-14))
    root = steps @ axes
    steps = root * np.minimum(share, _LONGEST_DIFFERENCE / np.abs(root).max(0))
    return _Curvature(heights[0], root, slope @ axes, bends > 0, steps)


def _refine(likelihood: Likelihood, space: SearchSpace, position: np.ndarray) -> np.ndarray:
    """Newton's method from a start that is nearly right. It steps away from a saddle."""

    def height(position: np.ndarray) -> float:
        return _loglik(likelihood, space, _params(space, position))

    local = None
    for done in range(_MOST_REFINEMENTS):
        announce("Refining the maximum", done, max(done + 1, 5))
        if (local := _curvature(height, position, local)) is None:
            break
        lengths = np.where(local.concave, local.slopes, local.slopes + np.copysign(1, local.slopes))
        move = (local.root * lengths / np.maximum(np.abs(local.root * lengths).max(0), 1)).sum(1)
        tries = (position + move / 4**shrinks for shrinks in range(4))
        higher = next((x for x in tries if height(x) > local.height), None)
        position = position if higher is None else higher
        if higher is None or lengths @ lengths < _NEGLIGIBLE[current_precision()] / 100:
            break
    announce("Refining the maximum", 1, 1)
    return position


def _search(likelihood: Likelihood, space: SearchSpace, pilot: Likelihood | None) -> Values:
    if not space.free:
        return {name: float(value) for name, value in space.fixed.items()}
    if pilot is None:
        tolerance = 10 * float(np.finfo(current_precision()).eps) ** 0.5
        return _params(space, _highest(likelihood, space, tolerance))
    return _params(space, _refine(likelihood, space, _highest(pilot, space, _PILOT_GRADIENT)))


def _settle(likelihood: Likelihood, space: SearchSpace, params: Values) -> tuple[Values, list[str]]:
    """Move to its limit each parameter that does as well there, and name those."""
    slack = 1e-7 if current_precision() == "float64" else 1e-3
    floor = _loglik(likelihood, space, params) - slack

    def as_good(**change: float) -> bool:
        return _loglik(likelihood, space, params | change) >= floor

    if space.rescale and "nugget" in space.free and as_good(nugget=LIMITS["nugget"].high):
        return params | {"nugget": LIMITS["nugget"].high}, ["sill"]
    boundary = []
    for name in (name for name in space.free if name in LIMITS):
        limit = next((limit for limit in LIMITS[name][:2] if as_good(**{name: limit})), None)
        if limit is not None:
            params = params | {name: limit}
        if limit is not None or (name == "range" and params[name] > _LONGEST_RANGE):
            boundary.append(name)
    return params, boundary


def _errors(likelihood: Likelihood, params: Values, names: list[str]) -> tuple[Values, bool]:
    """From the curvature in the logarithms, where the ridge of sill and range is straight."""
    if not names:
        return {}, True
    sizes = np.array([45.0 if name == "angle" else params[name] for name in names])

    def height(step: np.ndarray) -> float:
        changes = sizes * np.where(np.equal(names, "angle"), step, np.expm1(step))
        moved = {name: params[name] + float(x) for name, x in zip(names, changes, strict=True)}
        return float(call(_at, likelihood, params | moved))

    local = _curvature(height, np.zeros(len(names)), None, "Standard errors")
    local = local and _curvature(height, np.zeros(len(names)), local, "Standard errors")
    if local is None or not local.concave.all():
        return {}, False
    errors = dict(zip(names, sizes * np.linalg.norm(local.root, axis=1), strict=True))
    return errors, bool(local.slopes @ local.slopes < _NEGLIGIBLE[current_precision()])


def maximise(
    likelihood: Likelihood, fixed: Mapping[str, float], pilot: Likelihood | None = None
) -> Maximum:
    """The covariance parameters, for y of unit variance and a median distance of 1.

    The log likelihood is −inf if no covariance tried could be factorised.

    Args:
        pilot: a cheaper likelihood to search instead, whose maximum is then refined.
    """
    space = SearchSpace.of(likelihood.correlation, fixed)
    params, boundary = _settle(likelihood, space, _search(likelihood, space, pilot))
    loglik = _loglik(likelihood, space, params)
    scale = float(call(_evaluate, likelihood, space, params)[1])
    params |= {"sill": params["sill"] * scale, "nugget": params["nugget"] * scale}
    unknown = {*fixed, *boundary}
    if "sill" in boundary:
        unknown |= set(likelihood.correlation.parameters)
    if "ratio" in unknown and params.get("ratio") == 1:
        unknown.add("angle")
    spreads, converged = _errors(likelihood, params, [n for n in params if n not in unknown])
    return Maximum(params, loglik, spreads, tuple(boundary), converged)
