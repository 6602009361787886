"""What the report says of a cross-validation, in the order that a reader asks."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxgeo.analyses.cv.result import CvResult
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
        [image(plots.plot_differences, result, "Paired differences in log score", size)],
        "Further right is worse. Bars reach two se_data each way: how far the difference could "
        "move with other data. If a bar crosses zero, the data cannot tell that model from the "
        "best.",
    )
    note = (
        "se is the error of the computation, and shrinks with more splits and draws; se_data does "
        "not. The weights give the mixture of the models that predicts best."
    )
    table = replace(result._comparison(), note=note).html()
    return element("div", [plot, element("div", [table])], "beside")


def _maps(result: CvResult) -> str:
    if not has_places(result):
        return ""
    names = list(result["models"])
    size = _SMALL_MAP if (small := len(names) > 2) else MAP
    maps = [
        image(plots.plot_map, result, f"Log score of {n} by site", size, model=n) for n in names
    ]
    caption = "Each site's mean log score when held out. Darker is worse; the worst are circled."
    (scores,) = floats(result["models"][names[0]]["sites"], "log_score")
    if np.isfinite(scores).sum() < result["n"]:
        caption += " Grey crosses were never held out, or have no score."
    return figures(maps, caption, small=small)


def _worst_sites(result: CvResult) -> Section:
    models = result["models"]
    scores = np.array([floats(model["sites"], "log_score")[0] for model in models.values()])
    sites = next(iter(models.values()))["sites"]
    worst = np.argsort(-np.fmax.reduce(scores))[:_WORST_LISTED]
    observed = result._arrays["y"][np.searchsorted(result._arrays["row"], sites["row"])]
    rows = [
        [sites["row"][i], observed[i], sites["times_held_out"][i], *scores[:, i]] for i in worst
    ]
    return Section(
        "Log score of the sites predicted worst",
        ["row", "observed", "times held out", *models],
        rows,
        "Rows are numbered from 0. If every model fails at a site, check its value.",
    )


def _strata(result: CvResult) -> list[str]:
    strata = next(iter(result["models"].values())).get("strata")
    if not strata:
        return []
    height = 1.3 + min(len(strata), plots.MOST_STRATA) * (0.2 + 0.1 * len(result["models"]))
    plot = figures(
        [image(plots.plot_strata, result, "Log score by stratum", (HALF[0], height))],
        "Bars reach two se each way. Compare models within a stratum: one that holds out more "
        "sites has a score of larger size.",
    )
    return [element("div", [plot, element("div", [result._strata().html()])], "beside")]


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
    checks = {name: model["diagnostics"] for name, model in result["models"].items()}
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
    checks = [model["diagnostics"] for model in result["models"].values()]
    caption = "Each split's Pareto k before any repair; above the line its weights are too uneven."
    caption += " Hollow markers were repaired." * any(each["repaired"] for each in checks)
    if missing := sum(each["pareto_k"].count(None) for each in checks):
        caption += f" {missing:,} values are not finite, and are not drawn."
    note = (
        f"Chains have converged when R-hat is at most {MOST_RHAT} and the effective sample size "
        f"(ESS) at least {LEAST_ESS}. An unreliable split is one that no repair mended; it still "
        "counts in the scores."
    )
    plot = figures([image(plots.plot_pareto_k, result, "Pareto k of each split")], caption)
    return [text("p", _trust(result), "finding"), plot, replace(result._checks(), note=note).html()]
