"""The map of a field's slope and boundaries."""

import numpy as np
from matplotlib.axes import Axes

from jaxgeo.report.plots.canvas import axes, plot_of
from jaxgeo.report.plots.maps import colour_bar, frame_map
from jaxgeo.results.result import Result


@plot_of("wombling")
def plot_map(result: Result, ax: Axes | None = None) -> Axes:
    """The slope, with the sites as dots and a red stroke along the boundary in its cells."""
    ax, cells = axes(ax), {name: np.array(values) for name, values in result["cells"].items()}
    grid, step, on = result["settings"]["grid"], result._arrays["step"], cells["boundary"]
    x, y = frame_map(result, ax, result._arrays["coords"])
    slopes = np.full((grid, grid), np.nan)
    slopes[tuple(result._arrays["index"].T)] = cells["slope"]
    edges = (a.min() + side * np.arange(grid + 1) for a, side in zip((x, y), step, strict=True))
    image = ax.pcolormesh(*edges, slopes.T, cmap="Blues", vmin=0, rasterized=True)
    ax.plot(x, y, ".", color="0.25", markersize=2)
    along = np.stack([-cells["north"] * float(ax.get_aspect()), cells["east"]])[:, on]
    along *= 0.5 / np.abs(along / step[:, None]).max(0)
    ends = np.stack([cells["x"], cells["y"]])[:, None, on] + along[:, None] * [[-1], [1]]
    ax.plot(*ends, color="crimson", linewidth=1.5)
    colour_bar(ax, image, f"slope of {result['settings']['response']}")
    return ax
