"""Map the gradient of the field, and the boundaries where it is steepest."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely
from scipy.ndimage import map_coordinates

from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.wombling.gradient import Gradient
from jaxgeo.analyses.wombling.result import WomblingResult
from jaxgeo.core.errors import InputError, check_count
from jaxgeo.core.spatial.distance import globe_points
from jaxgeo.dataset.coordinates import Coords
from jaxgeo.dataset.degrees import unwrapped
from jaxgeo.dataset.prepare import prepare

_LEVEL, _MOST_CELLS_A_SIDE = 0.05, 300


def wombling(
    data: Any,
    formula: str | None = None,
    *,
    coords: Coords = None,
    distance: str = "auto",
    correlation: str = "matern",
    priors: Any = "scaled",
    fix: Mapping[str, float] | None = None,
    grid: int = 40,
    seed: int = 0,
    crs: Any = None,
    raster: Any = None,
) -> WomblingResult:
    """Find where the Gaussian model's field, the response less its trend, changes fastest.

    Args:
        correlation: `matern`, of smoothness 1.5 unless `fix` has another above 1, or `gaussian`.
        grid: cells along each side of the sites' bounding box. Those in their hull are used.

    The other arguments are those of `jaxgeo.fit`.
    """
    check_count("grid", grid, least=3)
    if grid > _MOST_CELLS_A_SIDE:
        raise InputError(f"A grid of {grid} a side is too fine. Use at most {_MOST_CELLS_A_SIDE}.")
    with analysis() as run:
        dataset = prepare(data, formula, coords=coords, distance=distance, crs=crs, raster=raster)
        sites = dataset.coords.copy()
        if dataset.geographic:
            sites[:, 0] = unwrapped(sites[:, 0])
        step, index = np.ptp(sites, axis=0) / grid, np.indices((grid, grid)).reshape(2, -1).T
        cells = sites.min(0) + (index + 0.5) * step
        hull = shapely.MultiPoint(sites).convex_hull
        if not (inside := shapely.contains_xy(hull, *cells.T) & (hull.area > 0)).any():
            raise InputError("The sites lie along a line, and enclose no cell of the grid.")
        cells, index = cells[inside], index[inside]
        fitted = Gradient.fit(dataset, correlation, fix, priors, seed)
        mean, covariance = fitted.at(globe_points(cells) if dataset.geographic else cells)
        slope = np.hypot(*mean.T)
        # The posterior mass beyond the ellipse through zero: a χ² tail with 2 degrees of freedom.
        p_flat = np.exp(-(mean * np.linalg.solve(covariance, mean[..., None])[..., 0]).sum(1) / 2)
        narrowing = np.cos(np.radians(cells[:, 1])) if dataset.geographic else np.ones(len(cells))
        uphill = mean / step / np.column_stack([narrowing, np.ones(len(cells))])
        found = {
            "x": cells[:, 0],
            "y": cells[:, 1],
            "east": mean[:, 0],
            "north": mean[:, 1],
            "sd_east": np.sqrt(covariance[:, 0, 0]),
            "sd_north": np.sqrt(covariance[:, 1, 1]),
            "slope": slope,
            "p_flat": p_flat,
            "boundary": (p_flat < _LEVEL) & _on_crest(slope, index, uphill, grid),
        }
        settings = {**dataset.settings(), "correlation": correlation, "fix": fitted.fixed}
        settings |= {"priors": priors if isinstance(priors, str) else "own", "grid": grid}
        body, arrays = {"n": len(sites), "cells": found}, {"index": index, "step": step}
        return run.result(
            WomblingResult, settings | {"seed": seed}, body, dataset.arrays() | arrays
        )


def _on_crest(slope: np.ndarray, index: np.ndarray, uphill: np.ndarray, grid: int) -> np.ndarray:
    """Whether the field is no steeper one cell uphill, nor downhill, and both are on the map."""
    image, mapped = np.zeros((2, grid, grid))
    image[tuple(index.T)], mapped[tuple(index.T)] = slope, 1
    move = uphill / np.maximum(np.abs(uphill).max(1, keepdims=True), np.finfo(float).tiny)
    crest = np.ones(len(slope), bool)
    for beside in (index + move, index - move):
        there, share = (
            map_coordinates(a, beside.T, order=1, mode="grid-constant") for a in (image, mapped)
        )
        crest &= (share >= 0.5) & (slope * share >= there)
    return crest
