"""Maps: their frame, a value at each site, and the names of a few sites."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from jaxgeo.core.errors import InputError
from jaxgeo.dataset.degrees import unwrapped
from jaxgeo.report.plots.canvas import axes, literal
from jaxgeo.results.result import Result

_MOST_OBLONG = 4
_MOST_NAMED = 12
_MOST_OUTLINED = 1000


def has_places(result: Result) -> bool:
    return bool(result["settings"].get("coords"))


def frame_map(result: Result, ax: Axes, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Label the axes, give both the same scale, and return where to draw each place."""
    settings = result["settings"]
    (x, y), unit, aspect = places.T, settings["unit"], 1.0
    if settings["distance"] == "geographic":
        x, unit, aspect = unwrapped(x), "degrees", 1 / max(np.cos(np.radians(y.mean())), 0.1)
    label_map(ax, settings["coords"], unit, aspect)
    # Sites along a line would leave the map no width.
    reach = max(np.ptp(x), aspect * np.ptp(y)) / (2 * _MOST_OBLONG) * np.array([1, 1 / aspect])
    centre = np.array([x.min() + x.max(), y.min() + y.max()]) / 2
    ax.update_datalim([centre - reach, centre + reach])
    return x, y


def label_map(ax: Axes, names: tuple[str, str], unit: str, aspect: float = 1.0) -> None:
    ax.set_xlabel(literal(f"{names[0]} ({unit})", 40))
    ax.set_ylabel(literal(f"{names[1]} ({unit})", 40))
    ax.locator_params(nbins=3)
    ax.tick_params(labelsize="small")
    ax.tick_params(axis="y", labelrotation=90)
    for label in ax.get_yticklabels():
        label.set_verticalalignment("center")
    ax.set_aspect(aspect)


def colour_bar(ax: Axes, image: ScalarMappable, label: str) -> None:
    """Under a wide map and beside a tall one, where it takes least from the map."""
    wide = ax.dataLim.width > 1.2 * float(ax.get_aspect()) * ax.dataLim.height
    place: dict[str, Any] = {"location": "bottom", "pad": 0.03} if wide else {}
    bar = ax.figure.colorbar(image, ax=ax, label=literal(label, 40), aspect=30, **place)
    bar.ax.tick_params(labelsize="small")


def name_sites(
    result: Result, ax: Axes, x: np.ndarray, y: np.ndarray, sites: Iterable[int]
) -> None:
    """By the user's own names where there are any, and otherwise by row."""
    names = result["sites"].get("name") if "sites" in result else None
    middle, halo = (x.min() + x.max()) / 2, {"facecolor": "white", "alpha": 0.7, "lw": 0, "pad": 1}
    for site in islice(sites, _MOST_NAMED):
        name = (names and names[site]) or f"row {result._arrays['row'][site]}"
        shift, side = (-8, "right") if x[site] > middle else (8, "left")
        ax.annotate(
            literal(name, 24), (x[site], y[site]), (shift, 3), textcoords="offset points",
            ha=side, fontsize="small", bbox=halo,
        )  # fmt: skip


def site_map(
    result: Result,
    ax: Axes | None,
    values: np.ndarray,
    label: str,
    ringed: np.ndarray,
    **colours: Any,
) -> Axes:
    """Sites coloured by `values`, with those numbered in `ringed` circled and named."""
    if not has_places(result):
        raise InputError("This result has no coordinates to map. Run it again with --coords.")
    ax, known, dense = axes(ax), np.isfinite(values), len(values) > _MOST_OUTLINED
    x, y = frame_map(result, ax, result._arrays["coords"])
    size = float(np.clip(3000 / max(known.sum(), 1), 3, 45))
    edges: dict[str, Any] = {"edgecolors": "0.4", "linewidths": 0 if dense else 0.3}
    dots = ax.scatter(x[known], y[known], size, values[known], rasterized=dense, **edges, **colours)
    if not known.all():
        look: dict[str, Any] = {"markersize": 1 if dense else 3, "mew": 0.6, "rasterized": dense}
        ax.plot(x[~known], y[~known], "x", color="0.9" if dense else "0.7", zorder=0.5, **look)
    ax.scatter(x[ringed], y[ringed], 2 * size + 50, facecolors="none", edgecolors="black")
    name_sites(result, ax, x, y, ringed)
    colour_bar(ax, dots, label)
    return ax


def plot_data(result: Result, ax: Axes | None = None) -> Axes:
    """The response at each site, from any result that has a response and coordinates."""
    if "y" not in getattr(result, "_arrays", ()):
        raise InputError("This plot takes the result of an analysis that has a response.")
    label, nobody = result["settings"]["response"], np.zeros(0, int)
    return site_map(result, ax, result._arrays["y"], label, nobody, cmap="viridis")
