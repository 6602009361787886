"""Plots of a `variogram` result."""

from itertools import cycle

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

from jaxgeo.io.result import Result
from jaxgeo.runtime.errors import InputError

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def _axes(result: Result, ax: Axes | None, quantity: str) -> Axes:
    ax = ax or plt.subplots(layout="constrained")[1]
    settings = result["settings"]
    ax.set_xlabel(f"Distance ({settings['unit']})", parse_math=False)
    ax.set_ylabel(quantity)
    ax.set_title(settings["formula"], parse_math=False)
    ax.set_xlim(0, 1.02 * result["bins"]["upper"][-1])
    return ax


def _floats(table: dict, *names: str) -> list[np.ndarray]:
    return [np.array(table[name], float) for name in names]


def _require(result: Result, key: str) -> None:
    if key not in result:
        raise InputError(f"This result has no {key}. Run variogram with --{key}.")


def plot_variogram(result: Result, ax: Axes | None = None) -> Axes:
    """The bins, with areas that grow with their pairs; the fits; and any envelope."""
    ax = _axes(result, ax, "Semivariance")
    distance, gamma, pairs = _floats(result["bins"], "distance", "gamma", "pairs")
    if "envelope" in result:
        low, high = _floats(result["envelope"], "lower", "upper")
        ax.fill_between(distance, low, high, color="0.88", label="95% envelope of independence")
    styles = cycle(["-", "--", "-.", ":"])
    for name, colour, style in zip(result["fits"], cycle(_COLOURS), styles):
        curve = result._arrays["curve_distance"], result._arrays[f"curve_{name}"]
        ax.plot(*curve, style, color=colour, label=name)
    sizes = 8 + 50 * pairs / pairs.max()
    ax.scatter(distance, gamma, sizes, "black", label=result["settings"]["estimator"], zorder=3)
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return ax


def plot_directions(result: Result, ax: Axes | None = None) -> Axes:
    """One variogram for each azimuth."""
    _require(result, "directions")
    ax = _axes(result, ax, "Semivariance")
    for along, colour, marker in zip(result["directions"], cycle(_COLOURS), cycle("os^Dv")):
        points = _floats(along, "distance", "gamma")
        ax.plot(*points, marker=marker, color=colour, label=f"{along['azimuth']:g}°")
    ax.set_ylim(bottom=0)
    ax.legend(title="Clockwise from north", frameon=False)
    return ax


def plot_correlogram(result: Result, ax: Axes | None = None, *, covariance: bool = False) -> Axes:
    """Correlation against distance, or the covariogram."""
    quantity = "covariance" if covariance else "correlation"
    ax = _axes(result, ax, quantity.capitalize())
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.plot(*_floats(result["bins"], "distance", quantity), "o-", color=_COLOURS[0])
    return ax


def plot_cloud(result: Result, ax: Axes | None = None) -> Axes:
    """Half the squared difference of each pair, under the binned estimate."""
    _require(result, "cloud")
    ax = _axes(result, ax, "Half squared difference")
    cloud = _floats(result["cloud"], "distance", "gamma")
    ax.plot(*cloud, ".", color=_COLOURS[0], markersize=2, alpha=0.4, rasterized=True)
    ax.plot(*_floats(result["bins"], "distance", "gamma"), "o-", color="black", label="bins")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return ax
