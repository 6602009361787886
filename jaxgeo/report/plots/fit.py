"""Plots of a `fit` result."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxgeo.core.errors import InputError, check_choice
from jaxgeo.core.models.parameters import PARAMETERS
from jaxgeo.report.plots.canvas import BAND, BLUE, axes, literal, plot_of, style
from jaxgeo.results.result import Result

_WIDEST_LINEAR_RATIO = 10


def sampled(result: Result) -> list[str]:
    """The parameters that have draws."""
    bayes = result["settings"]["method"] == "bayes"
    return [name for name, found in result["parameters"].items() if bayes and not found["fixed"]]


def _draws(result: Result, parameter: str | None) -> tuple[str, np.ndarray]:
    if not (names := sampled(result)):
        raise InputError("A likelihood fit has no draws to plot. Fit with method='bayes'.")
    name = parameter or ("range" if "range" in names else names[0])
    check_choice("parameter", name, names)
    draws = result._group("draws")
    if name.startswith("beta["):
        return name, draws["beta"][..., names.index(name)]
    if name == "angle":
        centre = result["parameters"][name]["estimate"]
        return name, (draws[name] - centre + 90) % 180 + centre - 90
    return name, draws[name]


def _label(result: Any, name: str) -> str:
    return literal(result._label(name), 40)


def _scale(name: str, draws: np.ndarray) -> str:
    wide = draws.min() > 0 and draws.max() > _WIDEST_LINEAR_RATIO * draws.min()
    return (
        "log"
        if name in PARAMETERS and PARAMETERS[name].low >= 0 and name != "angle" and wide
        else "linear"
    )


@plot_of("fit")
def plot_posterior(result: Result, ax: Axes | None = None, *, parameter: str | None = None) -> Axes:
    """A histogram of one parameter's draws, by default the range's, its median and 95% interval."""
    (name, draws), ax = _draws(result, parameter), axes(ax)
    found, scale = result["parameters"][name], _scale(name, draws)
    spaced = np.geomspace if scale == "log" else np.linspace
    edges = spaced(draws.min(), draws.max(), 31).tolist() if np.ptp(draws) else 1
    ax.axvspan(found["lower"], found["upper"], color=BAND, lw=0)
    ax.hist(draws.ravel(), edges, color=BLUE, histtype="stepfilled")
    ax.axvline(found["estimate"], color="black", linestyle="--", linewidth=1)
    ax.locator_params(nbins=4)
    ax.set(xscale=scale, xlabel=_label(result, name), ylabel="draws")
    return ax


@plot_of("fit")
def plot_trace(result: Result, ax: Axes | None = None, *, parameter: str | None = None) -> Axes:
    """One parameter's draws in order, by default the range's, a line for each chain."""
    (name, draws), ax = _draws(result, parameter), axes(ax)
    for number, chain in enumerate(draws):
        ax.plot(chain, color=style(number)["color"], linewidth=0.6, alpha=0.8, rasterized=True)
    ax.locator_params(nbins=4)
    ax.set(yscale=_scale(name, draws), xlabel="draw", ylabel=_label(result, name))
    return ax
