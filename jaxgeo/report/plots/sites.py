"""A value at each site on a map, with a few of the sites named."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

from jaxgeo.api.targets import unwrapped
from jaxgeo.io.display import printable
from jaxgeo.io.result import Result

_MOST_NAMED = 12


def axes(ax: Axes | None) -> Axes:
    return ax or plt.subplots(layout="constrained")[1]


def name_sites(
    result: Result, ax: Axes, x: np.ndarray, y: np.ndarray, sites: Iterable[int]
) -> None:
    """By the user's own names where there are any, and otherwise by row."""
    table = result["sites"]
    for site in islice(sites, _MOST_NAMED):
        name = ("name" in table and table["name"][site]) or f"row {table['row'][site]}"
        ax.annotate(
            printable(name[:24]), (x[site], y[site]), (6, 6), textcoords="offset points",
            fontsize="small", parse_math=False,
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
    ax, settings = axes(ax), result["settings"]
    (x, y), unit, aspect = result._arrays["coords"].T, settings["unit"], 1.0
    if settings["distance"] == "geographic":
        x, unit, aspect = unwrapped(x), "degrees", 1 / max(np.cos(np.radians(y.mean())), 0.1)
    size = float(np.clip(6000 / len(x), 4, 50))
    dots = ax.scatter(x, y, size, values, edgecolors="0.4", linewidths=0.3, **colours)
    ax.scatter(x[ringed], y[ringed], 2 * size + 50, facecolors="none", edgecolors="black")
    name_sites(result, ax, x, y, ringed)
    ax.figure.colorbar(dots, ax=ax, label=label, shrink=0.8)
    ax.set_xlabel(f"{settings['coords'][0]} ({unit})", parse_math=False)
    ax.set_ylabel(f"{settings['coords'][1]} ({unit})", parse_math=False)
    ax.locator_params(nbins=4)
    ax.set_aspect(aspect)
    return ax
