"""Maximise a likelihood from several starts, and measure its curvature there."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxgeo.core.geostat.likelihood import Likelihood
from jaxgeo.core.geostat.search_space import LIMITS, SearchSpace
from jaxgeo.core.inference.lattice import Patch
from jaxgeo.core.inference.search import climb, differences, stencil
from jaxgeo.core.numerics.batching import call, to_host
from jaxgeo.core.numerics.optimise import minimise
from jaxgeo.core.numerics.precision import current_precision
from jaxgeo.core.progress import announce
from jaxgeo.runtime.mapping import spread

Values = dict[str, float]

_FEW_SITES = 600
_LONGEST_RANGE = 100.0
_PILOT_GRADIENT = 0.02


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


def _refine(likelihood: Likelihood, space: SearchSpace, start: np.ndarray) -> np.ndarray:
    """Newton's method with differences a standard deviation apart, which needs no gradient."""
    steps = itertools.count()

    def heights(positions: np.ndarray) -> np.ndarray:
        done = next(steps)
        announce("Refining the maximum", done, max(done + 1, 6))
        found = spread(lambda x: _loglik(likelihood, space, _params(space, x)), list(positions))
        return np.array(found)

    with np.errstate(invalid="ignore"):
        patch = climb(heights, Patch(start.astype(float), 0.05 * np.eye(len(start))))
        # Narrower differences take out the bias that a skewed likelihood gave those.
        for shrink in (0.2, 0.05) if current_precision() == "float64" else ():
            root = shrink * patch.root
            around = heights(patch.centre + stencil(len(start)) @ root.T)
            slope, bend = differences(around, len(start))
            if np.isfinite(bend).all() and np.linalg.eigvalsh(bend)[0] > 0:
                moved = patch.centre + root @ np.linalg.solve(bend, slope)
                patch = patch._replace(centre=moved) if heights(moved[None]) > around[0] else patch
    announce("Refining the maximum", 1, 1)
    return np.asarray(patch.centre)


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
    """By differences in the logarithms: first along the axes, and then along the curvature's own,
    which a narrow ridge such as that of the sill and the range needs."""
    if not names:
        return {}, True
    d, exact = len(names), current_precision() == "float64"
    sizes = np.array([45.0 if name == "angle" else params[name] for name in names])

    def height(step: np.ndarray) -> float:
        values = sizes * np.where(np.equal(names, "angle"), step, np.expm1(step))
        moved = {name: params[name] + float(x) for name, x in zip(names, values, strict=True)}
        return float(call(_at, likelihood, params | moved))

    steps, share = np.eye(d) * (1e-3 if exact else 0.05), 0.01 if exact else 0.3
    for _ in range(2):
        heights = np.array(spread(height, list(stencil(d) @ steps.T), "Standard errors"))
        if not np.isfinite(heights).all():
            return {}, False
        slope, bend = differences(heights, d)
        bends, axes = np.linalg.eigh(bend)
        root = steps @ axes / np.sqrt(np.maximum(np.abs(bends), 1e-14))
        steps = root * np.minimum(share, 0.3 / np.abs(root).max(0))
    if bends[0] <= 0:
        return {}, False
    errors = dict(zip(names, sizes * np.linalg.norm(root, axis=1), strict=True))
    return errors, bool(((slope @ axes) ** 2 / bends).sum() < (0.01 if exact else 0.2))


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
