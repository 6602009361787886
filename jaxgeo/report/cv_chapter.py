"""What the report says of a cross-validation, in the order that a reader asks."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxgeo.analyses.cv.result import CvResult, spoken
from jaxgeo.core.inference.convergence import LEAST_ESS, MOST_RHAT, Convergence
from jaxgeo.dataset.wording import some
from jaxgeo.report.calibration import calibrations
from jaxgeo.report.markup import HALF, MAP, element, figures, image, section, text
from jaxgeo.report.plots import cv as plots
from jaxgeo.report.plots.canvas import floats
from jaxgeo.report.plots.maps import has_places
from jaxgeo.results.display import Section

_WORST_LISTED = 5
_LEVELS = np.array([0.5, 0.8, 0.95])
_SMALL_MAP = (3.4, 3.8)


def chapter(result: CvResult) -> list[str]:
    return [
        section("Which model predicts best", _differences(result)),
        section("How wrong, and how far from the data", *_errors(result)),
        section("How much the number of sites matters", *_learning_curve(result)),
        section("Where predictions fail", _maps(result), _worst_sites(result).html()),
        section("Every score", result._scores().html()),
        section("Strata", *_strata(result)),
        section("Calibration", *_calibration(result)),
        section("Can the computation be trusted?", *_checks(result)),
    ]


def _differences(result: CvResult) -> str:
    if (count := len(result["comparison"])) < 2:
        return ""
    size = HALF[0], 0.9 + 0.5 * count
    plot = figures(
        [
            image(
                plots.plot_differences,
                result,
                f"Paired differences in {spoken(result._rank_by)}",
                size,
            )
        ],
        "Further right is worse. Bars reach two se_data each way: how far the difference could "
        "move with other data. If a bar crosses zero, the data cannot tell that model from the "
        "best. The best of three or more is partly lucky, so the verdict then asks for more.",
    )
    note = (
        "se is the error of the computation, and shrinks with more splits and draws; se_data does "
        "not. The stacking weights give the mixture of the models that predicts best."
    )
    compared = result._comparison()
    table = replace(compared, header=[*compared.header[:-1], "weight"], note=note).html()
    return element("div", [plot, element("div", [table])], "beside")


def _errors(result: CvResult) -> list[str]:
    if not result._having("by_distance"):
        return []
    mapped = result._having("map")
    caption = (
        "The scores speak for the map only if the two curves of the first plot are close. Held-out "
        "sites to the left of the map make an easier test."
        if mapped
        else "The scores speak for a map whose points are as far from the sites as the held-out "
        "ones were. Give --at or --window to check that, and to get the error over your map."
    )
    images = [
        image(plots.plot_distances, result, "Distances that the splits test"),
        image(plots.plot_by_distance, result, "Error against distance to a training site"),
    ]
    expected = [result._map().html()] if mapped else []
    return [*expected, figures(images, caption), result._by_distance().html()]


def _learning_curve(result: CvResult) -> list[str]:
    if not result._having("learning_curve"):
        return []
    images = [
        image(plots.plot_learning_curve, result, f"{name} by sites held out", measure=measure)
        for measure, name in (("rmse", "Error"), ("log_score", "Log score"))
        if measure == "rmse" or result._modelled()
    ]
    caption = "In random folds. A curve that is steep at the left says that more sites would help."
    return [figures(images, caption)]


def _site_column(result: CvResult) -> str:
    """What every candidate has for each site."""
    return "log_score" if len(result._modelled()) == len(result["models"]) else "error"


def _maps(result: CvResult) -> str:
    if not has_places(result):
        return ""
    names, column = list(result["models"]), _site_column(result)
    what = column.replace("_", " ")
    size = _SMALL_MAP if (small := len(names) > 2) else MAP
    maps = [
        image(
            plots.plot_map,
            result,
            f"{what.capitalize()} of {n} by site",
            size,
            model=n,
            column=column,
        )
        for n in names
    ]
    caption = f"Each site's mean {what} when held out. Darker is worse; the worst are circled."
    (scores,) = floats(result["models"][names[0]]["sites"], column)
    if np.isfinite(scores).sum() < result["n"]:
        caption += " Grey crosses were never held out, or have no score."
    return figures(maps, caption, small=small)


def _worst_sites(result: CvResult) -> Section:
    models, column = result["models"], _site_column(result)
    scores = np.array([floats(model["sites"], column)[0] for model in models.values()])
    sites = next(iter(models.values()))["sites"]
    worst = np.argsort(-np.fmax.reduce(np.abs(scores) if column == "error" else scores))[
        :_WORST_LISTED
    ]
    observed = result._arrays["y"][np.searchsorted(result._arrays["row"], sites["row"])]
    rows = [
        [sites["row"][i], observed[i], sites["times_held_out"][i], *scores[:, i]] for i in worst
    ]
    return Section(
        f"{column.replace('_', ' ').capitalize()} of the sites predicted worst",
        ["row", "observed", "times held out", *models],
        rows,
        "Rows are numbered from 0. If every model fails at a site, check its value.",
    )


def _strata(result: CvResult) -> list[str]:
    strata = next(iter(result["models"].values())).get("strata")
    if not strata:
        return []
    height = 1.3 + min(len(strata), plots.MOST_STRATA) * (0.2 + 0.1 * len(result["models"]))
    table = result._strata()
    plot = figures(
        [image(plots.plot_strata, result, table.title, (HALF[0], height), score=result._rank_by)],
        "Bars reach two se each way. Compare models within a stratum: one that holds out more "
        "sites has a score of larger size.",
    )
    return [element("div", [plot, element("div", [table.html()])], "beside")]


def _calibration(result: CvResult) -> list[str]:
    if not (found := calibrations(result)):
        return []
    caption = (
        "A calibrated model stays mostly in the grey bands, which hold about 95% of chance "
        "variation at any one point if sites are independent. A U shape in the first plot, or a "
        "curve below zero in the second, means overconfidence; a hump, or a curve above zero, "
        "means intervals that are too wide."
    )
    if any(_may_count(result, model) for model in result["models"].values()):
        caption += " Small counts give uneven plots even under the right model."
    images = [
        image(plots.plot_pit, result, "Histogram of the probability integral transform"),
        image(plots.plot_coverage, result, "Coverage of predictive intervals"),
    ]
    rows = [[name, *(f"{c:.0%}" for c in each.coverage(_LEVELS))] for name, each in found.items()]
    header = ["model", *(f"{level:.0%} interval" for level in _LEVELS)]
    return [figures(images, caption), Section("Observations covered", header, rows).html()]


def _may_count(result: CvResult, model: dict[str, Any]) -> bool:
    whole = not (result._arrays["y"] % 1).any()
    return whole and model["model"].endswith(("poisson", "binomial", "custom"))


def _trust(result: CvResult) -> str:
    checks = {name: model["diagnostics"] for name, model in result._modelled().items()}
    unconverged = [
        name
        for name, found in checks.items()
        if Convergence(*map(float, floats(found, "rhat_max", "ess_min"))).problems()
    ]
    chains = "Every model passes the checks of R-hat and ESS."
    if unconverged:
        chains = f"The chains of {some(unconverged)} have not converged."
    count = len({split for found in checks.values() for split in found["unreliable"]})
    splits = f"{count or 'None'} of the {len(result['splits']):,} splits"
    return f"{chains} {splits} {'are' if count > 1 else 'is'} unreliable."


def _checks(result: CvResult) -> list[str]:
    checks = [model["diagnostics"] for model in result._modelled().values()]
    if not checks:
        return []
    caption = "Each split's Pareto k before any repair; above the line its weights are too uneven."
    caption += " Hollow markers were repaired." * any(each["repaired"] for each in checks)
    if missing := sum(each["pareto_k"].count(None) for each in checks):
        caption += f" {missing:,} values are not finite, and are not drawn."
    note = (
        f"Chains have converged when R-hat is at most {MOST_RHAT} and the effective sample size "
        f"(ESS) at least {LEAST_ESS}. An unreliable split is one that no repair mended; it still "
        "counts in the scores."
    )
    if any(each["sampler"] == "quadrature" for each in checks):
        caption += " Quadrature is judged by the agreement of its lattices instead."
        note += (
            " Under quadrature, R-hat compares random shifts of the lattice, ESS is the equivalent "
            "number of independent draws, and a repaired split was given nodes of its own."
        )
    plot = figures([image(plots.plot_pareto_k, result, "Pareto k of each split")], caption)
    return [text("p", _trust(result), "finding"), plot, replace(result._checks(), note=note).html()]
