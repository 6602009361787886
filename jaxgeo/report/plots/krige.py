"""Maps of a `krige` result."""

from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from jaxgeo.core.errors import check_choice
from jaxgeo.report.plots.canvas import axes, floats, literal, plot_of
from jaxgeo.report.plots.maps import colour_bar, frame_map
from jaxgeo.results.result import Result
from jaxgeo.results.store import atomic_file

_FEWEST_CELLS = 25
_MOST_SITES_MARKED = 1000


def _draw(ax: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, cmap: str) -> ScalarMappable:
    """Cells if the targets lie on a lattice, even in part, and otherwise dots."""
    (xs, column), (ys, row) = (np.unique(axis, return_inverse=True) for axis in (x, y))
    lattice = min(len(xs), len(ys)) > 1 and len(xs) * len(ys) <= 8 * len(values)
    if not lattice or len(values) < _FEWEST_CELLS:
        size = float(np.clip(12_000 / len(values), 1, 60))
        return ax.scatter(x, y, size, values, cmap=cmap, linewidths=0, rasterized=True)
    cells = np.full((len(ys), len(xs)), np.nan)
    cells[row, column] = values
    return ax.pcolormesh(xs, ys, cells, cmap=cmap, shading="nearest", rasterized=True)


@plot_of("krige")
def plot_map(result: Result, ax: Axes | None = None, *, column: str = "mean") -> Axes:
    """Any column of the predictions, with the data sites marked."""
    predictions, settings = result["predictions"], result["settings"]
    check_choice("column", column, [name for name in predictions if name != "site"])
    ax, (*targets, values) = axes(ax), floats(predictions, "x", "y", column)
    places = np.vstack([np.column_stack(targets), result._arrays["coords"]])
    (x, site_x), (y, site_y) = (np.split(a, [len(values)]) for a in frame_map(result, ax, places))
    image = _draw(ax, x, y, values, "magma" if "variance" in column else "viridis")
    if len(site_x) <= _MOST_SITES_MARKED:
        ax.scatter(site_x, site_y, 5, "white", edgecolors="black", linewidths=0.3)
    colour_bar(ax, image, column)
    ax.set_title(literal(f"{settings['response']}: {settings['predicted']}", 48))
    return ax


def save_maps(result: Result, path: str | PathLike[str]) -> None:
    """Write the mean, beside the variance if there is one. This needs no display."""
    columns = ["mean"] if result["settings"]["predicted"] == "surface" else ["mean", "variance"]
    if "median" in result["predictions"] and all(v is None for v in result["predictions"]["mean"]):
        columns = ["median"]  # a stack across left sides may have no mean
    names = list(result["predictions"])
    if "median" in names and names.index("median") < names.index("mean"):  # no mean exists
        columns = ["median", *[name for name in names if name.startswith("q")][-1:]]
    figure = Figure(figsize=(6 * len(columns), 5), layout="compressed")
    for place, column in enumerate(columns, start=1):
        plot_map(result, figure.add_subplot(1, len(columns), place), column=column)
    with atomic_file(path) as partial:
        figure.savefig(partial, dpi=150, bbox_inches="tight")
