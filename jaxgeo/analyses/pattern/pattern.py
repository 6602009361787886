"""How the sites themselves are spread: summary functions, tests and intensity."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.common.parameters import is_number, number_list
from jaxgeo.analyses.pattern.covariates import covariate_trend
from jaxgeo.analyses.pattern.result import PatternResult
from jaxgeo.analyses.pattern.windows import Frame, frame_of
from jaxgeo.core.errors import InputError, check_choice, check_count, notify
from jaxgeo.core.patterns.envelopes import (
    FEWEST_SIMULATIONS,
    global_test,
    labelling_curves,
    pointwise_envelope,
    random_curves,
)
from jaxgeo.core.patterns.intensity import (
    EDGE_CORRECTIONS,
    KERNELS,
    choose_bandwidth,
    kernel_intensity,
)
from jaxgeo.core.patterns.loglinear import TRENDS, fit_loglinear
from jaxgeo.core.patterns.summaries import CORRECTIONS, Summaries, under_randomness
from jaxgeo.core.patterns.window import Points, Window
from jaxgeo.core.random import host_rng
from jaxgeo.dataset.dataset import Sites
from jaxgeo.dataset.prepare import prepare_sites
from jaxgeo.dataset.wording import quoted, rows_named, some

_DEFAULT_RADII, _MOST_RADII = 50, 10_000
_DEFAULT_NEIGHBOURS = 100
_MOST_PAIRS = 1e10
_MAP_CELLS, _FEWEST_CELLS = 100, 50


def pattern(
    data: Any,
    *,
    coords: str | Sequence[str] | None = None,
    distance: str = "auto",
    window: Any = None,
    radii: str | Sequence[float] | None = None,
    correction: str = "isotropic",
    envelope: int | None = None,
    types: str | None = None,
    kernel: str = "gaussian",
    bandwidth: float | None = None,
    intensity_correction: str = "diggle",
    at: Any = None,
    trend: str | None = None,
    seed: int = 0,
    covariates: Any = None,
    crs: Any = None,
) -> PatternResult:
    """Describe the sites as a point pattern, and test it against complete spatial randomness.

    Args:
        window: the surveyed region: (xmin, xmax, ymin, ymax), `hull`, vertices, a file of them, or
            a GeoJSON or Shapely polygon. By default the bounding box.
        radii: increasing distances at which to estimate G, F, K and L.
        correction: for edges: `isotropic`, `translation`, `border`, `kaplan-meier` or `none`.
            The first two apply to K and L and the fourth to G and F; the others then use `border`.
        envelope: the number of simulations for envelopes and tests, or 0 for none. By default 199;
            39 above 2,000 points; none above 20,000.
        types: a column with two classes, to test against random labelling.
        kernel: `gaussian` or `quartic`, for the intensity.
        bandwidth: the Gaussian's standard deviation or the quartic's radius. By default it is
            chosen by likelihood cross-validation.
        intensity_correction: `diggle`, `uniform` or `none`.
        at: a table of places at which to report the intensity.
        trend: `constant`, `linear`, `quadratic` or `cubic`: a log-linear intensity to fit. With
            `covariates`, a formula in their columns, such as `"~ sqrt(dist) + C(soil)"`.
        covariates: a table of places all over the window, or a raster.
        crs: as in `read_table`.
    """
    check_choice("correction", correction, CORRECTIONS)
    check_choice("kernel", kernel, KERNELS)
    check_choice("intensity correction", intensity_correction, EDGE_CORRECTIONS)
    if covariates is not None and (not isinstance(trend, str) or trend in TRENDS):
        raise InputError('--covariates needs a formula in its columns, such as --trend "~ dist".')
    if covariates is None and "~" in str(trend):
        raise InputError("A formula as --trend needs --covariates FILE, all over the window.")
    if covariates is None and trend is not None:
        check_choice("trend", trend, TRENDS)
    if bandwidth is not None and not (is_number(bandwidth) and bandwidth > 0):
        raise InputError(f"bandwidth must be a distance above 0, not {bandwidth!r}.")
    random_seed, label_seed = host_rng(seed).integers(2**63, size=2).tolist()
    with analysis() as run:
        sites = prepare_sites(data, coords=coords, distance=distance, crs=crs)
        frame, points = _locate(sites, window)
        n, region = len(points), frame.window
        summaries = Summaries(region, _radii(radii, region, n), correction)
        simulations = _simulations(envelope, summaries, n)
        body: dict[str, Any] = {"n": n, "area": region.area}
        arrays = {**sites.arrays(), "points": points, "outline": _outline(region)}
        targets = None if at is None else sites.locate(at)
        places = None if targets is None else frame.place(targets, "places in --at")
        if trend is not None:
            body["trend"], arrays["trend_intensity"] = _trend(
                sites, points, frame, trend, covariates
            )
        if types is not None:
            arrays["type"] = labels = sites.column(types)
            body["labelling"] = _labelling(
                label_seed, summaries, points, labels, types, simulations
            )
        body |= _curves(random_seed, summaries, points, simulations)
        width = bandwidth or choose_bandwidth(points, region, KERNELS[kernel])
        smoothing = KERNELS[kernel], width, intensity_correction
        body["intensity"] = {"mean": n / region.area, "bandwidth": width}
        if targets is not None and places is not None:
            values = kernel_intensity(points, region, places, *smoothing)
            body["intensity"]["at"] = {"row": targets.rows, "intensity": values}
        arrays["intensity"] = _intensity_map(points, region, *smoothing)
        settings = {
            **sites.settings(),
            "window": np.column_stack(
                [frame.stated.low, frame.stated.low + frame.stated.sides]
            ).ravel(),
            "projection_centre": frame.centre,
            "correction": correction,
            "envelope": simulations,
            "types": types,
            "kernel": kernel,
            "bandwidth": bandwidth,
            "intensity_correction": intensity_correction,
            "trend": trend,
            "seed": seed,
        }
        return run.result(PatternResult, settings, body, arrays)


def _locate(sites: Sites, window: Any) -> tuple[Frame, Points]:
    if len(sites.rows) < 2:
        raise InputError("A pattern needs at least 2 points, and the data have 1. Add more rows.")
    frame = frame_of(sites, window)
    points = frame.place(sites, "points")
    region = frame.window
    cells = region.contains(region.grid(_MAP_CELLS)).sum()
    if min(cells, _MAP_CELLS**2 * region.area / region.sides.prod()) < _FEWEST_CELLS:
        raise InputError(
            "The window fills too little of its bounding box for the grids of F and the intensity. "
            "Analyse its pieces apart, or rotate the coordinates to lie along it."
        )
    repeats = np.delete(sites.rows, np.unique(sites.places(), return_index=True)[1])
    if repeats.size:
        notify(
            f"Duplicate points were kept, and count as pairs at distance 0: {rows_named(repeats)}."
        )
    drawn_round_them = window is None or (isinstance(window, str) and window == "hull")
    if not drawn_round_them and (edge := frame.on_boundary(sites)).any():
        notify(f"Points on the window's boundary were kept: {rows_named(sites.rows[edge])}.")
    return frame, points


def _radii(given: Any, window: Window, n: int) -> np.ndarray:
    shorter = window.sides.min()
    if given is None:
        reach = min(shorter / 4, np.sqrt(_DEFAULT_NEIGHBOURS * window.area / (np.pi * n)))
        return np.linspace(0, reach, _DEFAULT_RADII + 1)[1:]
    radii = np.array(number_list("radii", given))
    if not 1 <= len(radii) <= _MOST_RADII or radii[0] < 0 or (np.diff(radii) <= 0).any():
        raise InputError(
            f"radii must be from 1 to {_MOST_RADII:,} increasing distances, none negative, such as "
            "0.05,0.1,0.2."
        )
    if radii[-1] > shorter / 2:
        notify(
            f"Edge corrections are unreliable at radii beyond {shorter / 2:.4g}, half the window's "
            "shorter side."
        )
    return radii


def _simulations(envelope: int | None, summaries: Summaries, n: int) -> int:
    if envelope is None:
        envelope = 199 if n <= 2000 else 39 if n <= 20_000 else 0
        if not envelope:
            notify(f"With {n:,} points, envelopes and tests are left out. Ask with --envelope 39.")
    elif envelope != 0:
        check_count("envelope (the number of simulations, or 0)", envelope, FEWEST_SIMULATIONS)
    pairs = n**2 * min(1, np.pi * summaries.radii[-1] ** 2 / summaries.window.area)
    if pairs * (envelope + 1) > _MOST_PAIRS:
        raise InputError(
            f"These radii take about {pairs * (envelope + 1):.1e} pairs of points; the limit is "
            f"{_MOST_PAIRS:.0e}. Use smaller --radii, or a smaller --envelope."
        )
    return int(envelope)


def _curves(seed: int, summaries: Summaries, points: Points, simulations: int) -> dict[str, Any]:
    radii, observed = summaries.radii, summaries(points)
    body: dict[str, Any] = {
        "curves": {"r": radii, **observed},
        "poisson": under_randomness(radii, len(points) / summaries.window.area),
    }
    _explain_gaps(radii, observed, "the data")
    if simulations:
        simulated = random_curves(seed, summaries, len(points), simulations)
        body["envelope"] = {name: pointwise_envelope(runs) for name, runs in simulated.items()}
        body["tests"] = {
            name: global_test(radii, observed[name], simulated[name], scaled=False)._asdict()
            for name in ("L", "G", "F")
        }
        only = {k: np.where(np.isnan(observed[k]), 0, simulated[k].sum(axis=0)) for k in observed}
        _explain_gaps(radii, only, "some simulations, so the envelope is too")
    return body


def _explain_gaps(radii: np.ndarray, curves: dict[str, np.ndarray], where: str) -> None:
    gaps = {name: radii[np.isnan(c)][0] for name, c in curves.items() if np.isnan(c).any()}
    if gaps:
        notify(
            f"From r = {min(gaps.values()):.4g} the border correction can leave no point clear "
            f"of the edge: {', '.join(gaps)} there is undefined for {where}."
        )


def _labelling(
    seed: int, summaries: Summaries, points: Points, labels: np.ndarray, name: str, simulations: int
) -> dict[str, Any]:
    classes, counts = np.unique(labels, return_counts=True)
    if len(classes) != 2 or counts.min() < 2:
        found = some([f"{kind} ({count})" for kind, count in zip(classes, counts, strict=True)])
        raise InputError(
            f"Random labelling needs two types with at least 2 points each, and {quoted(name)} "
            f"has: {found}. Merge or remove types."
        )
    if not simulations:
        raise InputError("Random labelling is a test by simulation. Ask for some: --envelope 199.")
    observed, shuffled = labelling_curves(
        seed, summaries, points, labels == classes[0], simulations
    )
    _explain_gaps(summaries.radii, {"the difference in K": observed + shuffled.sum(0)}, "a type")
    return {
        "types": classes.astype(str),
        "counts": counts,
        "difference": observed,
        **pointwise_envelope(shuffled),
        "test": global_test(summaries.radii, observed, shuffled, scaled=True)._asdict(),
    }


def _trend(
    sites: Sites, points: Points, frame: Frame, trend: str, covariates: Any
) -> tuple[dict[str, Any], np.ndarray]:
    """The fit, and its intensity at each point."""
    if covariates is not None:
        terms, fit = covariate_trend(sites, points, frame, trend, covariates)
    else:
        basis, fit = fit_loglinear(points, frame.window, TRENDS[trend])
        terms = basis.names(("east", "north") if sites.geographic else sites.coord_names)
    found = {"terms": terms, "coefficients": fit.coefficients, "se": fit.errors}
    return found | {"loglik": fit.loglik, "p_value": fit.p_value}, np.exp(fit.log_intensity)


def _intensity_map(points: Points, window: Window, *smoothing: Any) -> np.ndarray:
    """Over the bounding box, rows from the south; NaN outside the window."""
    grid = window.grid(_MAP_CELLS)
    inside = window.contains(grid)
    values = np.full(len(grid), np.nan)
    values[inside] = kernel_intensity(points, window, grid[inside], *smoothing)
    return values.reshape(_MAP_CELLS, _MAP_CELLS)


def _outline(window: Window) -> Points:
    """The rings as one line, with a row of NaN after each."""
    return np.concatenate([np.vstack([ring, [np.nan, np.nan]]) for ring in window.rings])
