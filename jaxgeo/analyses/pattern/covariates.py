"""A Poisson intensity that is log-linear in covariates, and splits weighted by a fitted one."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from jaxgeo.analyses.load import load
from jaxgeo.analyses.pattern.windows import Frame
from jaxgeo.core.errors import InputError
from jaxgeo.core.patterns.loglinear import LogLinear, fit_on_cells
from jaxgeo.core.patterns.projection import equal_area
from jaxgeo.core.patterns.window import Points
from jaxgeo.core.splits.geometry import neighbour_distance
from jaxgeo.dataset.dataset import Sites
from jaxgeo.dataset.formula.design import Design
from jaxgeo.dataset.formula.syntax import parse_formula
from jaxgeo.dataset.rows import complete_rows
from jaxgeo.dataset.wording import rows_named
from jaxgeo.results.result import Result

_NODES_A_SIDE, _MOST_PLACES = 600, 250_000
_REACH_IN_SPACINGS, _MOST_UNCOVERED = 2, 0.02


def covariate_trend(
    sites: Sites, points: Points, frame: Frame, formula: str, covariates: Any
) -> tuple[Sequence[str], LogLinear]:
    """Every spot of the window, and every point, takes the covariates of the nearest place."""
    places = sites.locate(covariates, _MOST_PLACES)
    table = places.table.with_column("intensity_", np.zeros(len(places.table)))
    parsed = parse_formula(f"intensity_ ~ {formula.rpartition('~')[2]}", table, places.coord_names)
    if parsed.offsets:
        raise InputError("The trend of an intensity takes no offset(). Make it a term instead.")
    values, rows = complete_rows(table, [], parsed.covariate_columns())
    _, placed, complete = np.intersect1d(places.rows, rows, return_indices=True)
    coords = places.coords[placed]
    plane = coords if frame.centre is None else equal_area(coords, frame.centre)
    nearest, areas = _nearest_and_areas(plane, points, sites.rows, frame)
    # Only places that matter are coded, so that a class outside the window gets no coefficient.
    used = np.union1d(nearest, np.flatnonzero(areas))
    values = {use: column[complete[used]] for use, column in values.items()}
    coding = Design.learn(parsed, table, values, rows[complete[used]])
    if "Intercept" not in coding.terms:
        raise InputError("The trend of an intensity needs its intercept. Remove the - 1 or + 0.")
    design, cell = coding.matrix(values, rows[complete[used]]), used.searchsorted(nearest)
    return coding.terms, fit_on_cells(design, cell, areas[used])


def _nearest_and_areas(
    plane: Points, points: Points, rows: np.ndarray, frame: Frame
) -> tuple[np.ndarray, np.ndarray]:
    """The place nearest to each point, and the area of the window that is nearest to each place."""
    if len(distinct := np.unique(plane, axis=0)) < 5:
        raise InputError("--covariates needs values all over the window, such as a grid or raster.")
    tree, nodes = KDTree(plane), frame.window.grid(_NODES_A_SIDE)
    reach = _REACH_IN_SPACINGS * np.median(neighbour_distance(distinct, 4))
    gaps, owners = tree.query(nodes[frame.window.contains(nodes)])
    if (uncovered := np.mean(gaps > reach)) > _MOST_UNCOVERED:
        raise InputError(
            f"{uncovered:.0%} of the window is further than {reach:.4g} from any place in "
            "--covariates. Give the surveyed region as --window, or covariates that cover it."
        )
    gaps, nearest = tree.query(points)
    if (far := gaps > reach).any():
        raise InputError(
            f"--covariates has no value within {reach:.4g} of {rows_named(rows[far])}."
        )
    return nearest, np.bincount(owners, minlength=len(plane)) * frame.window.area / len(owners)


def areas_stood_for(sites: Sites, fitted: Result | str | PathLike[str]) -> np.ndarray:
    """One over the intensity that `pattern` fitted at these sites, from its result or folder."""
    result = load(fitted) if isinstance(fitted, str | PathLike) else fitted
    if getattr(result, "command", None) != "pattern" or "trend_intensity" not in result._arrays:
        raise InputError(
            "--intensity takes a result of `jaxgeo pattern` with a --trend, or its --out folder."
        )
    gaps, nearest = KDTree(result._arrays["coords"]).query(sites.coords)
    if (absent := gaps > 1e-9 * np.abs(sites.coords).max()).any():
        raise InputError(
            f"The pattern in --intensity has no point at {rows_named(sites.rows[absent])}. Fit it "
            "to these sites, with the same coordinates."
        )
    return 1 / result._arrays["trend_intensity"][nearest]
