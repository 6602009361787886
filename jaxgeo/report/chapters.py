"""The plots and tables that the report shows for each kind of result."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxgeo.report import cv_chapter
from jaxgeo.report.markup import MAP, THIRD, figures, image
from jaxgeo.report.plots import fit, influence, krige, outliers, pattern, variogram, wombling
from jaxgeo.report.plots.maps import has_places, plot_data
from jaxgeo.results.result import Result

_MOST_PARAMETERS = 12


def _tables(result: Result) -> list[str]:
    return [section.html() for section in result._sections()]


def _fit(result: Result) -> list[str]:
    names = fit.sampled(result)
    shown = names[-_MOST_PARAMETERS:]  # The coefficients come first, and may be hundreds.
    more = f" {len(names) - len(shown)} coefficients are left out." * (len(shown) < len(names))
    posteriors, traces = (
        [image(plot, result, f"{what} of {name}", THIRD, parameter=name) for name in shown]
        for plot, what in ((fit.plot_posterior, "Posterior"), (fit.plot_trace, "Trace"))
    )
    data = [image(plot_data, result, "Map of the data", MAP)] if has_places(result) else []
    return [
        *_tables(result),
        figures(posteriors, f"Posterior draws, with medians and 95% intervals.{more}", small=True),
        figures(
            traces, "The chains. Those that have converged overlap, with no drift.", small=True
        ),
        figures(data, "The response at each site."),
    ]


def _outliers(result: Result) -> list[str]:
    images = [image(outliers.plot_map, result, "Map of leave-one-out errors", MAP)]
    if len(result._arrays["residuals"]):
        images.append(image(outliers.plot_residuals, result, "Standardised residuals"))
    if "inflation" in result["sites"]:
        images.append(image(outliers.plot_inflation, result, "Variance inflation"))
    caption = (
        "Red sites lie above their prediction from the others, and blue ones below. Flagged sites "
        "are circled. Bars are 95% intervals."
    )
    return [figures(images, caption), *_tables(result)]


def _influence(result: Result) -> list[str]:
    images = [image(influence.plot_map, result, "Map of influence", MAP)]
    if result["selection"]["row"]:
        images.append(image(influence.plot_curve, result, "Divergence as sites are held out"))
    caption = "How far the posterior moves when sites are left out. The three largest are circled."
    return [figures(images, caption), *_tables(result)]


def _variogram(result: Result) -> list[str]:
    images = [
        image(variogram.plot_variogram, result, "Variogram"),
        image(variogram.plot_correlogram, result, "Correlogram"),
    ]
    if "directions" in result:
        images.append(image(variogram.plot_directions, result, "Variograms by direction"))
    if "cloud" in result:
        images.append(image(variogram.plot_cloud, result, "Variogram cloud"))
    return [figures(images, "In the variogram, larger dots rest on more pairs."), *_tables(result)]


def _krige(result: Result) -> list[str]:
    columns = [
        name
        for name, values in result["predictions"].items()
        if name in ("mean", "variance", "residual") or name.startswith("p_above_")
        if any(value is not None for value in values)
    ]
    maps = [image(krige.plot_map, result, f"Map of {c}", MAP, column=c) for c in columns]
    return [figures(maps, "Any white dots are the data's sites."), *_tables(result)]


def _pattern(result: Result) -> list[str]:
    maps = [
        image(pattern.plot_points, result, "The points", MAP),
        image(pattern.plot_intensity, result, "Their intensity", MAP),
    ]
    curves = [image(pattern.plot_curve, result, f"The {f} function", function=f) for f in "LKGF"]
    if "labelling" in result:
        curves.append(image(pattern.plot_labelling, result, "The test of random labelling"))
    caption = (
        "Clustering puts L, K and G above the Poisson line and F below; regularity reverses it."
    )
    return [figures(maps), figures(curves, caption), *_tables(result)]


def _wombling(result: Result) -> list[str]:
    slopes = image(wombling.plot_map, result, "Map of the slope and its boundaries", MAP)
    return [figures([slopes], "Red strokes mark the boundaries; dots are sites."), *_tables(result)]


class Chapter(NamedTuple):
    title: str
    parts: Callable[[Any], list[str]]


CHAPTERS = {
    "cv": Chapter("Cross-validation", cv_chapter.chapter),
    "outliers": Chapter("Outliers", _outliers),
    "influence": Chapter("Influence", _influence),
    "fit": Chapter("Parameters", _fit),
    "variogram": Chapter("Variogram", _variogram),
    "krige": Chapter("Predictions", _krige),
    "pattern": Chapter("Point pattern", _pattern),
    "wombling": Chapter("Boundaries", _wombling),
    "cost": Chapter("Cost of the estimators", _tables),
}
"""In the order of a page that has several."""
