"""Maximise a likelihood from several starts, and measure its curvature there."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgeo.core.geostat.likelihood import Likelihood
from jaxgeo.core.geostat.search_space import LIMITS, SearchSpace
from jaxgeo.core.numerics.batching import call, to_host
from jaxgeo.core.numerics.optimise import minimise
from jaxgeo.core.numerics.precision import current_precision
from jaxgeo.runtime.mapping import spread

Values = dict[str, float]

_FEW_SITES = 600
_LONGEST_RANGE = 100.0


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


def _climb(likelihood: Likelihood, space: SearchSpace, start: Array) -> tuple[Array, Array]:
    def loss(position: Array) -> Array:
        return -likelihood(space.params(position), space.rescale)[0]

    return minimise(loss, start, steps=300, tolerance=10 * jnp.finfo(start.dtype).eps ** 0.5)


def _score(likelihood: Likelihood, params: dict) -> dict[str, Array]:
    return jax.grad(lambda params: likelihood(params)[0])(params)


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


def _search(likelihood: Likelihood, space: SearchSpace) -> Values:
    if not space.free:
        return {name: float(value) for name, value in space.fixed.items()}
    ends = spread(
        lambda start: to_host(call(_climb, likelihood, space, start)),
        _starts(likelihood, space),
        "Maximising the likelihood",
    )
    return _params(space, min(ends, key=lambda end: end[1])[0])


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
    """Central differences of the exact gradient need far less memory than its derivative."""
    if not names:
        return {}, True
    sizes = np.array([45.0 if name == "angle" else params[name] for name in names])
    step = 1e-4 if current_precision() == "float64" else 1e-2

    def score(change: Values) -> np.ndarray:
        gradient = call(_score, likelihood, params | change)
        return np.array([gradient[name] for name in names], float) * sizes

    information = np.array(
        [
            score({name: params[name] - shift}) - score({name: params[name] + shift})
            for name, shift in zip(names, (step * sizes).tolist(), strict=True)
        ]
    )
    information = (information + information.T) / (4 * step)
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] <= 0:
        return {}, False
    inverse, gradient = np.linalg.inv(information), score({})
    errors = dict(zip(names, sizes * np.sqrt(np.diag(inverse)), strict=True))
    return errors, bool(gradient @ inverse @ gradient < 0.01)


def maximise(likelihood: Likelihood, fixed: Mapping[str, float]) -> Maximum:
    """The covariance parameters, for y of unit variance and a median distance of 1.

    The log likelihood is −inf if no covariance tried could be factorised.
    """
    space = SearchSpace.of(likelihood.correlation, fixed)
    params, boundary = _settle(likelihood, space, _search(likelihood, space))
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
