"""Plots of an `influence` result."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from jaxgeo.core.errors import InputError
from jaxgeo.report.plots.canvas import BLUE, GUIDE, ORANGE, axes, literal, plot_of
from jaxgeo.report.plots.maps import site_map
from jaxgeo.results.result import Result

_NAMED = 3
_SMALLEST_SHOWN = 1e-6


@plot_of("influence")
def plot_map(result: Result, ax: Axes | None = None) -> Axes:
    """Each site's influence, with the three largest circled."""
    kl = np.maximum(np.array(result["sites"]["kl"], float), _SMALLEST_SHOWN)
    largest = np.argsort(-kl)[:_NAMED]
    ax = site_map(result, ax, kl, "KL divergence (nats)", largest, cmap="viridis", norm=LogNorm())
    ax.set_title(f"{literal(result['settings']['response'], 24)}: influence of each site")
    return ax


@plot_of("influence")
def plot_curve(result: Result, ax: Axes | None = None) -> Axes:
    """KL against the number of sites held out, and the suggested size."""
    path, suggested = result["selection"], result["suggested_holdout"]
    if not path["row"]:
        raise InputError("This result has no selection to plot. Set max_holdout above 0.")
    ax, sizes = axes(ax), np.arange(1, len(path["row"]) + 1)
    total, step = (
        np.maximum(np.array(path[k], float), _SMALLEST_SHOWN) for k in ("kl_total", "kl")
    )
    ax.plot(sizes, total, color=BLUE, label="all the removals so far")
    ax.plot(sizes, step, ".", color=ORANGE, label="the latest removal")
    ax.axhline(suggested["kl_limit"], color="0.6", linewidth=1)
    label = f"suggested: {suggested['size']} sites ({suggested['share']:.0%})"
    ax.axvline(suggested["size"], **GUIDE, label=label)
    ax.set(xlabel=f"sites held out, of {result['n']}", ylabel="KL divergence (nats)", yscale="log")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend()
    return ax
