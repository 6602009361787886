"""Plots of a `cv` result. A model keeps its colour and marker from one plot to the next."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxgeo.analyses.cv.result import spoken
from jaxgeo.core.errors import InputError, check_choice
from jaxgeo.core.estimators.psis import pareto_limit
from jaxgeo.report.calibration import Calibration, calibrations
from jaxgeo.report.plots.canvas import (
    BAND,
    BLUE,
    GUIDE,
    axes,
    floats,
    legend_above,
    literal,
    plot_of,
    style,
)
from jaxgeo.report.plots.maps import site_map
from jaxgeo.results.result import Result

_SITE_COLUMNS = {"log_score": "log score (nats)", "error": "prediction − observation"}
_MEASURES = {
    "rmse": "root mean squared error",
    "mae": "mean absolute error",
    "log_score": "site log score (nats)",
    "coverage": "share in the 95% interval",
}
_NEEDS_PLACES = "Run cv again, with coordinates."
_WORST_RINGED = 3
MOST_STRATA = 40
_PIT_BINS = 10


def _style(result: Result, model: str) -> dict[str, Any]:
    return style(list(result["models"]).index(model))


def _legend(ax: Axes) -> Axes:
    longest = max(map(len, ax.get_legend_handles_labels()[1]), default=0)
    return legend_above(ax, 3 if longest < 16 else 2 if longest < 26 else 1)


def _rows(ax: Axes, names: list[str]) -> None:
    ax.set_yticks(range(len(names)), [literal(name, 66, 24) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.locator_params(axis="x", nbins=5)
    ax.grid(axis="x", color="0.92")


@plot_of("cv")
def plot_differences(result: Result, ax: Axes | None = None) -> Axes:
    """Each model's score less the best's, on the same splits, with two `se_data`."""
    standings = result["comparison"]
    if len(standings) < 2:
        raise InputError("Differences need two models with a finite score. Add to --models.")
    ax = axes(ax)
    ax.axvline(0, **GUIDE)
    for place, each in enumerate(standings):
        reach = 2 * each["se_data"] if each["se_data"] else None
        look = _style(result, each["model"])
        ax.errorbar(each["difference"], place, xerr=reach, capsize=4, markersize=7, **look)
    _rows(ax, [each["model"] for each in standings])
    score = result["settings"].get("rank_by", "log_score")
    ax.set_xlabel(f"{spoken(score)} above the best" + " (nats)" * score.endswith("log_score"))
    return ax


@plot_of("cv")
def plot_map(
    result: Result, ax: Axes | None = None, *, model: str | None = None, column: str = "log_score"
) -> Axes:
    """Each site's mean `log_score` or `error` when held out, with the three worst circled.

    `model` is by default the best; one with no distribution has only its `error`. Every model's map
    has the same colour scale.
    """
    models = result["models"]
    model = model or next(iter([*(each["model"] for each in result["comparison"]), *models]))
    check_choice("model", model, models)
    column = column if "log_score" in models[model]["scores"] else "error"
    check_choice("column", column, _SITE_COLUMNS)
    rows, sites = result._arrays["row"], models[model]["sites"]
    values = np.full(len(rows), np.nan)
    values[np.searchsorted(rows, sites["row"])] = floats(sites, column)[0]
    pooled = np.concatenate([floats(each["sites"], column)[0] for each in models.values()])
    pooled = pooled[np.isfinite(pooled)] if np.isfinite(pooled).any() else np.zeros(1)
    colours = {"cmap": "magma_r", "vmin": pooled.min(), "vmax": pooled.max()}
    badness = values
    if column == "error":
        reach, badness = np.abs(pooled).max(), np.abs(values)
        colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    worst = np.argsort(-badness)[: min(_WORST_RINGED, np.isfinite(values).sum())]
    ax = site_map(result, ax, values, _SITE_COLUMNS[column], worst, **colours)
    ax.set_title(literal(model, 66, 34))
    return ax


@plot_of("cv")
def plot_strata(result: Result, ax: Axes | None = None, *, score: str = "log_score") -> Axes:
    """Each model's score in each stratum, with two `se`. Of many strata, the 40 heaviest."""
    models = result["models"]
    strata = next(iter(models.values())).get("strata")
    if not strata:
        raise InputError("This result has no strata. Run cv with --strata.")
    check_choice("score", score, result["settings"]["scores"])
    heaviest = sorted(strata, key=lambda name: -strata[name]["weight"])[:MOST_STRATA]
    ax, names = axes(ax), [name for name in strata if name in heaviest]
    for number, (model, entry) in enumerate(models.items()):
        if score not in entry["scores"]:
            continue
        found = [entry["strata"][name]["scores"][score] for name in names]
        estimate, se = np.array([[each["estimate"], each["se"]] for each in found], float).T
        places = np.arange(len(names)) + 0.6 * ((number + 0.5) / len(models) - 0.5)
        ax.errorbar(estimate, places, xerr=2 * se, ls="", label=literal(model), **style(number))
    _rows(ax, names)
    ax.set_xlabel("log score (nats)" if score == "log_score" else literal(score))
    more = f", {len(names)} of {len(strata):,}" * (len(names) < len(strata))
    ax.set_ylabel(f"stratum{more}")
    return _legend(ax)


def _require(result: Result, key: str, remedy: str) -> dict[str, Any]:
    if not (found := {name: m[key] for name, m in result["models"].items() if key in m}):
        raise InputError(f"This result has no {key}. {remedy}")
    return found


def _lines(ax: Axes, result: Result, x: Any, found: dict[str, Any], measure: str) -> Axes:
    check_choice("measure", measure, _MEASURES)
    for model, columns in found.items():
        if np.isfinite(y := floats(columns, measure)[0]).any():
            ax.plot(x, y, markersize=4, label=literal(model), **_style(result, model))
    ax.set_ylabel(_MEASURES[measure])
    ax.set_xlim(left=0)
    return _legend(ax)


def _distance_label(result: Result) -> str:
    return literal(f"distance to nearest training site ({result['settings']['unit']})")


@plot_of("cv")
def plot_distances(result: Result, ax: Axes | None = None) -> Axes:
    """How far held-out sites were from a training site, and how far the map's points are."""
    _require(result, "by_distance", _NEEDS_PLACES)
    ax, tested = axes(ax), result._arrays["predictions-0/distance"]
    tested = np.quantile(tested, np.linspace(0, 1, 400), method="inverted_cdf")
    ax.ecdf(tested, color=BLUE, label=f"held-out sites ({result['settings']['split_prior']})")
    if "map_distances" in result._arrays:
        ax.ecdf(result._arrays["map_distances"], color="0.2", ls="--", label="points of the map")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel=_distance_label(result), ylabel="share within that distance")
    ax.set_xlim(left=0)
    return legend_above(ax, 2)


@plot_of("cv")
def plot_by_distance(result: Result, ax: Axes | None = None, *, measure: str = "rmse") -> Axes:
    """Each model's `rmse`, `mae`, `log_score` or `coverage` in bands of distance."""
    found, ax = _require(result, "by_distance", _NEEDS_PLACES), axes(ax)
    ax.set_xlabel(_distance_label(result))
    return _lines(ax, result, result["distances"]["bands"]["mean"], found, measure)


@plot_of("cv")
def plot_learning_curve(result: Result, ax: Axes | None = None, *, measure: str = "rmse") -> Axes:
    """The same measures against the number of sites held out."""
    found, ax = _require(result, "learning_curve", "Run cv with --learning-curve."), axes(ax)
    ax.set_xlabel(f"sites held out, of {result['n']:,}")
    return _lines(ax, result, next(iter(found.values()))["held_out"], found, measure)


def _calibrations(result: Result) -> dict[str, Calibration]:
    if not (found := calibrations(result)):
        raise InputError("This result has no finite predictions. Its notices say why.")
    return found


@plot_of("cv")
def plot_pit(result: Result, ax: Axes | None = None) -> Axes:
    """The histogram of the probability integral transform: flat for a calibrated model."""
    found, ax, edges = _calibrations(result), axes(ax), np.linspace(0, 1, _PIT_BINS + 1)
    ax.axhspan(*_PIT_BINS * next(iter(found.values())).chance(1 / _PIT_BINS), color=BAND, lw=0)
    ax.axhline(1, **GUIDE)
    for model, each in found.items():
        density, look = np.histogram(each.pit, edges, density=True)[0], _style(result, model)
        ax.plot(edges[1:] - edges[1] / 2, density, markersize=4, label=literal(model), **look)
    ax.set(xlim=(0, 1), xlabel="predictive probability below the observation", ylabel="density")
    ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    return _legend(ax)


@plot_of("cv")
def plot_coverage(result: Result, ax: Axes | None = None) -> Axes:
    """The share of held-out observations inside each central interval, less its nominal level."""
    found, ax, levels = _calibrations(result), axes(ax), np.linspace(0, 1, 101)
    limits = next(iter(found.values())).chance(levels)
    ax.fill_between(levels, *(100 * (limits - levels)), color=BAND, lw=0)
    ax.axhline(0, **GUIDE)
    for model, each in found.items():
        excess, look = 100 * (each.coverage(levels) - levels), _style(result, model)
        ax.plot(levels, excess, markevery=(5, 10), markersize=4, label=literal(model), **look)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlim=(0, 1), xlabel="nominal level of the interval")
    ax.set_ylabel("coverage − nominal (% points)")
    return _legend(ax)


@plot_of("cv")
def plot_pareto_k(result: Result, ax: Axes | None = None) -> Axes:
    """Each split's Pareto k before any repair. Repaired splits are hollow, unreliable crossed."""
    ax, settings = axes(ax), result["settings"]
    crossed = []
    for number, (model, entry) in enumerate(result["models"].items()):
        checks, look = entry["diagnostics"], style(number)
        (k,) = floats(checks, "pareto_k")
        if not k.size:
            continue
        splits, dense = np.arange(len(k)), len(k) > 300
        repaired = np.isin(splits, checks["repaired"])
        look |= {"ls": "", "markersize": 2.5 if dense else 4, "rasterized": dense}
        ax.plot(splits[~repaired], k[~repaired], label=literal(model), **look)
        ax.plot(splits[repaired], k[repaired], markerfacecolor="white", **look)
        crossed += [(split, k[split]) for split in checks["unreliable"]]
    if crossed:
        ax.plot(*np.array(crossed).T, "x", color="black", markersize=7, label="unreliable")
    ax.axhline(pareto_limit(settings["chains"] * settings["draws"]), **GUIDE)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set(xlabel="split", ylabel="Pareto k")
    return _legend(ax)
