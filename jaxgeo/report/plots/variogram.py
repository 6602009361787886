"""Plots of a `variogram` result."""

from itertools import cycle

from matplotlib.axes import Axes

from jaxgeo.core.errors import InputError
from jaxgeo.report.plots.canvas import BAND, BLUE, COLOURS, axes, floats, literal, plot_of, style
from jaxgeo.results.result import Result


def _axes(result: Result, ax: Axes | None, quantity: str) -> Axes:
    ax, settings = axes(ax), result["settings"]
    ax.set_xlabel(literal(f"Distance ({settings['unit']})"))
    ax.set_ylabel(quantity)
    ax.set_title(literal(settings["formula"], 48))
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlim(0, 1.02 * result["bins"]["upper"][-1])
    return ax


def _require(result: Result, key: str) -> None:
    if key not in result:
        raise InputError(f"This result has no {key}. Run variogram with --{key}.")


@plot_of("variogram")
def plot_variogram(result: Result, ax: Axes | None = None) -> Axes:
    """The bins, with areas that grow with their pairs; the fits; and any envelope."""
    ax = _axes(result, ax, "Semivariance")
    distance, gamma, pairs = floats(result["bins"], "distance", "gamma", "pairs")
    if "envelope" in result:
        low, high = floats(result["envelope"], "lower", "upper")
        ax.fill_between(distance, low, high, color=BAND, label="95% envelope of independence")
    dashes = cycle(["-", "--", "-.", ":"])
    for name, colour, dash in zip(result["fits"], cycle(COLOURS), dashes):
        curve = result._arrays["curve_distance"], result._arrays[f"curve_{name}"]
        ax.plot(*curve, dash, color=colour, label=name)
    sizes = 8 + 50 * pairs / pairs.max()
    ax.scatter(distance, gamma, sizes, "black", label=result["settings"]["estimator"], zorder=3)
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return ax


@plot_of("variogram")
def plot_directions(result: Result, ax: Axes | None = None) -> Axes:
    """One variogram for each azimuth."""
    _require(result, "directions")
    ax = _axes(result, ax, "Semivariance")
    for number, along in enumerate(result["directions"]):
        points = floats(along, "distance", "gamma")
        ax.plot(*points, **style(number), label=f"{along['azimuth']:g}°")
    ax.set_ylim(bottom=0)
    ax.legend(title="Clockwise from north", frameon=False)
    return ax


@plot_of("variogram")
def plot_correlogram(result: Result, ax: Axes | None = None, *, covariance: bool = False) -> Axes:
    """Correlation against distance, or the covariogram."""
    quantity = "covariance" if covariance else "correlation"
    ax = _axes(result, ax, quantity.capitalize())
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.plot(*floats(result["bins"], "distance", quantity), "o-", color=BLUE)
    return ax


@plot_of("variogram")
def plot_cloud(result: Result, ax: Axes | None = None) -> Axes:
    """Half the squared difference of each pair, under the binned estimate."""
    _require(result, "cloud")
    ax = _axes(result, ax, "Half squared difference")
    cloud = floats(result["cloud"], "distance", "gamma")
    ax.plot(*cloud, ".", color=BLUE, markersize=2, alpha=0.4, rasterized=True)
    ax.plot(*floats(result["bins"], "distance", "gamma"), "o-", color="black", label="bins")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return ax
