"""Maps of a `krige` result."""

from os import PathLike

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from jaxgeo.api.targets import unwrapped
from jaxgeo.io.result import Result
from jaxgeo.io.store import atomic_file
from jaxgeo.runtime.errors import check_choice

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


def plot_map(result: Result, ax: Axes | None = None, *, column: str = "mean") -> Axes:
    """Any column of the predictions, with the data sites marked."""
    predictions, settings = result["predictions"], result["settings"]
    check_choice("column", column, predictions)
    ax = ax or plt.subplots(layout="constrained")[1]
    x, y, values = (np.array(predictions[name], float) for name in ("x", "y", column))
    site_x, site_y = result._arrays["coords"].T
    unit, aspect = settings["unit"], 1.0
    if settings["distance"] == "geographic":
        x, site_x = np.split(unwrapped(np.concatenate([x, site_x])), [len(x)])
        unit, aspect = "degrees", 1 / max(np.cos(np.radians(y.mean())), 0.1)
    image = _draw(ax, x, y, values, "magma" if "variance" in column else "viridis")
    if len(site_x) <= _MOST_SITES_MARKED:
        ax.scatter(site_x, site_y, 5, "white", edgecolors="black", linewidths=0.3)
    ax.figure.colorbar(image, ax=ax, label=column, shrink=0.8)
    ax.set_title(f"{settings['response']}: {settings['predicted']}", parse_math=False)
    for axis, name in zip((ax.xaxis, ax.yaxis), settings["coords"], strict=True):
        axis.set_label_text(f"{name} ({unit})", parse_math=False)
    ax.locator_params(nbins=4)
    ax.set_aspect(aspect)
    return ax


def save_maps(result: Result, path: str | PathLike[str]) -> None:
    """Write the mean, beside the variance if there is one. This needs no display."""
    columns = ["mean"] if result["settings"]["predicted"] == "surface" else ["mean", "variance"]
    figure = Figure(figsize=(6 * len(columns), 5), layout="compressed")
    for place, column in enumerate(columns, start=1):
        plot_map(result, figure.add_subplot(1, len(columns), place), column=column)
    with atomic_file(path) as partial:
        figure.savefig(partial, dpi=150, bbox_inches="tight")
