"""Plots of an `outliers` result."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from jaxgeo.core.errors import InputError
from jaxgeo.report.plots.canvas import BLUE, GUIDE, VERMILION, axes, legend_above, literal, plot_of
from jaxgeo.report.plots.maps import name_sites, site_map
from jaxgeo.results.result import Result

_MOST_VECTOR_SITES = 1000


@plot_of("outliers")
def plot_map(result: Result, ax: Axes | None = None) -> Axes:
    """How far each site lies above its prediction from the others; flagged sites are circled."""
    sites = result["sites"]
    scores = -ndtri(np.clip(np.array(sites["cpo_p"], float), 1e-15, 1 - 1e-15))
    flagged = np.flatnonzero(sites["flagged"])
    flagged = flagged[np.argsort(-np.abs(scores[flagged]))]
    label = "leave-one-out error, as a normal score"
    ax = site_map(result, ax, scores, label, flagged, cmap="RdBu_r", vmin=-4, vmax=4)
    title = f"{literal(result['settings']['response'], 28)}: {len(flagged) or 'no'} flagged"
    ax.set_title(f"{title} site{'s' * (len(flagged) != 1)}")
    return ax


@plot_of("outliers")
def plot_residuals(result: Result, ax: Axes | None = None) -> Axes:
    """Each standardised residual's median and 95% interval, against the default threshold."""
    residuals, limit = result._arrays["residuals"], result["thresholds"]["p_outlier"]
    if not len(residuals):
        raise InputError("This result has no residuals to plot. Its notices say why.")
    quantiles = np.quantile(residuals, [0.025, 0.5, 0.975], axis=0)
    ax = _intervals(result, ax, quantiles, np.array(result["sites"]["flagged"]), "flagged")
    ax.axhline(limit, **GUIDE, label=f"±{limit:.2f}")
    ax.axhline(-limit, **GUIDE)
    ax.set_ylabel("standardised residual")
    return legend_above(ax)


@plot_of("outliers")
def plot_inflation(result: Result, ax: Axes | None = None) -> Axes:
    """The median and 95% interval of each site's variance inflation 1/δ, for `glg`."""
    sites = result["sites"]
    if "inflation" not in sites:
        raise InputError("Only the glg model has a variance inflation. Use model='glg'.")
    quantiles = np.array([sites[f"inflation{end}"] for end in ("_lower", "", "_upper")], float)
    marked = np.array(sites["evidence"]) != "none"
    ax = _intervals(result, ax, quantiles, marked, "substantial or strong evidence")
    ax.axhline(1, **GUIDE)
    ax.set_yscale("log", base=2)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set_ylabel("variance inflation (times the sill)")
    return legend_above(ax)


def _intervals(
    result: Result, ax: Axes | None, quantiles: np.ndarray, marked: np.ndarray, label: str
) -> Axes:
    ax, rows, (lower, median, upper) = axes(ax), np.array(result["sites"]["row"]), quantiles
    dense = len(rows) > _MOST_VECTOR_SITES
    for which, colour, marker, name in (
        (~marked, BLUE, "o", "other sites"),
        (marked, VERMILION, "D", label),
    ):
        if which.any():
            ax.vlines(
                rows[which], lower[which], upper[which], colour, linewidth=0.8, rasterized=dense
            )
            ax.plot(
                rows[which], median[which], marker, c=colour, ms=3.5, label=name, rasterized=dense
            )
    order = np.argsort(-np.abs(median))
    name_sites(result, ax, rows, median, order[marked[order]])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel("row")
    return ax
