"""Weighted least-squares fits of models to an empirical variogram.

Given the range and the smoothness, the model is linear in the nugget and the sill, whose best
non-negative values have a closed form. What is left is searched on a grid, so no start is needed.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxgeo.core.numerics.batching import call
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.core.spatial.matern import SMOOTHNESS_RANGE

WEIGHTS = ("distance", "pairs")


class Bins(NamedTuple):
    """The bins that hold pairs."""

    distance: Float[np.ndarray, " bins"]
    gamma: Float[np.ndarray, " bins"]
    weight: Float[np.ndarray, " bins"]


class VariogramFit(NamedTuple):
    """`at_limit` names the parameters that ended at an end of their search."""

    parameters: dict[str, float]
    objective: float
    at_limit: tuple[str, ...] = ()


def _correlate(correlation: Correlation, a: Array, b: Array, params: dict[str, Array]) -> Array:
    return correlation(correlation.lags(a, b), params)


def _rise(correlation: Correlation, distance: np.ndarray, params: Mapping) -> np.ndarray:
    """One minus the correlation of two sites that far apart along the surface."""
    ends = distance[:, None]
    if (radius := correlation.radius) is not None:
        ends = 2 * np.asarray(radius) * np.sin(ends / (2 * np.asarray(radius)))
    arrays = {name: np.asarray(params[name], float) for name in correlation.parameters}
    return 1 - np.asarray(call(_correlate, correlation, ends, 0 * ends, arrays), np.float64)


def semivariance(
    correlation: Correlation | None, distance: np.ndarray, params: Mapping[str, float]
) -> np.ndarray:
    """The model's curve at positive distances. No correlation means the linear model."""
    if correlation is None:
        return params["nugget"] + params["slope"] * distance
    return params["nugget"] + params["sill"] * _rise(correlation, distance, params)


def _best_heights(
    shapes: Float[np.ndarray, "k bins"], bins: Bins, nugget: float | None, sill: float | None
) -> Float[np.ndarray, "3 k"]:
    """Objective, nugget and sill of the best `nugget + sill * shape`; `None` marks a free one."""
    share = bins.weight / bins.weight.sum()

    def slope(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.maximum((x * y) @ share, 0) / np.maximum(x**2 @ share, 1e-300)

    def level(sills: np.ndarray) -> np.ndarray:
        return bins.gamma @ share - sills * (shapes @ share)

    if sill is not None:
        sills = np.full(len(shapes), sill)
    elif nugget is not None:
        sills = slope(shapes, bins.gamma - nugget)
    else:
        sills = slope(shapes - (shapes @ share)[:, None], bins.gamma - bins.gamma @ share)
        sills = np.where(np.ptp(shapes, axis=1) > 0, sills, 0)
        sills = np.where(level(sills) < 0, slope(shapes, bins.gamma), sills)
    nuggets = np.maximum(level(sills), 0) if nugget is None else np.full(len(shapes), nugget)
    misfit = bins.gamma - nuggets[:, None] - sills[:, None] * shapes
    return np.stack([misfit**2 @ bins.weight, nuggets, sills])


def _search(
    objective: Callable[[np.ndarray], np.ndarray], low: float, high: float, size: int, rounds: int
) -> tuple[float, bool]:
    """Minimise on ever finer logarithmic grids; also say whether the minimum is at an end."""
    grid = np.geomspace(low, high, size)
    for _ in range(rounds):
        index = int(np.argmin(objective(grid)))
        best = float(grid[index])
        grid = np.geomspace(grid[max(index - 1, 0)], grid[min(index + 1, size - 1)], size)
    return best, not 1.001 * low < best < high / 1.001


def _fit_range(correlation: Correlation, bins: Bins, fixed: Mapping[str, float]) -> VariogramFit:
    def profile(ranges: np.ndarray) -> np.ndarray:
        shapes = _rise(correlation, bins.distance, {**fixed, "range": ranges[:, None]})
        return _best_heights(shapes, bins, fixed.get("nugget"), fixed.get("sill"))

    best, at_limit = fixed.get("range"), False
    if best is None:
        limits = bins.distance.min() / 20, bins.distance.max() * 100
        best, at_limit = _search(lambda ranges: profile(ranges)[0], *limits, size=401, rounds=4)
    objective, nugget, sill = profile(np.array([best]))[:, 0]
    parameters = {"nugget": nugget, "sill": sill, "range": best}
    if correlation.family == "matern":
        parameters["smoothness"] = correlation.smoothness or fixed["smoothness"]
    return VariogramFit(parameters, objective, ("range",) * at_limit)


def fit_variogram(
    correlation: Correlation | None, bins: Bins, fixed: Mapping[str, float]
) -> VariogramFit:
    """Minimise Σ weight · (gamma − model)². No correlation means the linear model."""
    if correlation is None:
        heights = _best_heights(bins.distance[None], bins, fixed.get("nugget"), None)[:, 0]
        return VariogramFit({"nugget": heights[1], "slope": heights[2]}, heights[0])
    fit = partial(_fit_range, correlation, bins)
    if "smoothness" not in correlation.parameters:
        return fit(fixed)
    profile = np.vectorize(lambda kappa: fit({**fixed, "smoothness": kappa}).objective)
    smoothness, at_limit = _search(profile, *SMOOTHNESS_RANGE, size=13, rounds=8)
    best = fit({**fixed, "smoothness": smoothness})
    return best._replace(at_limit=best.at_limit + ("smoothness",) * at_limit)
