"""Plots of a `pattern` result."""

import numpy as np
from matplotlib.axes import Axes

from jaxgeo.core.errors import InputError, check_choice
from jaxgeo.report.plots.canvas import BAND, BLUE, VERMILION, axes, literal, plot_of
from jaxgeo.report.plots.maps import colour_bar, label_map
from jaxgeo.results.result import Result

_MOST_VECTOR_POINTS = 2000


@plot_of("pattern")
def plot_points(result: Result, ax: Axes | None = None) -> Axes:
    """The points in their window, by type if there are types."""
    ax = _map(result, ax)
    points = result._arrays["points"]
    size, dense = float(np.clip(3000 / len(points), 0.2, 20)), len(points) > _MOST_VECTOR_POINTS
    if "labelling" not in result:
        ax.scatter(points[:, 0], points[:, 1], s=size, c=BLUE, linewidths=0, rasterized=dense)
        return ax
    labels = result._arrays["type"].astype(str)
    for name, colour, marker in zip(
        result["labelling"]["types"], (BLUE, VERMILION), "o^", strict=True
    ):
        x, y = points[labels == name].T
        ax.scatter(
            x, y, s=size, c=colour, marker=marker, lw=0, label=literal(name, 20), rasterized=dense
        )
    title = literal(result["settings"]["types"], 20)
    ax.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


@plot_of("pattern")
def plot_intensity(result: Result, ax: Axes | None = None) -> Axes:
    """The kernel estimate of the intensity, under the points if they are few."""
    ax = _map(result, ax)
    outline, points = result._arrays["outline"], result._arrays["points"]
    (west, south), (east, north) = np.nanmin(outline, axis=0), np.nanmax(outline, axis=0)
    extent = west, east, south, north
    image = ax.imshow(result._arrays["intensity"], origin="lower", extent=extent, vmin=0)
    if len(points) <= 500:
        ax.scatter(points[:, 0], points[:, 1], s=8, c="white", edgecolors="black", linewidths=0.4)
    unit = result["settings"]["unit"]
    area = "unit area" if unit == "coordinate units" else f"{unit}²"
    colour_bar(ax, image, f"Points per {area}")
    kernel, bandwidth = result["settings"]["kernel"], result["intensity"]["bandwidth"]
    ax.set_title(f"{kernel.capitalize()} kernel, bandwidth {bandwidth:.3g}")
    return ax


@plot_of("pattern")
def plot_curve(result: Result, ax: Axes | None = None, *, function: str = "L") -> Axes:
    """G, F, K or L against complete spatial randomness. L is drawn as L(r) - r."""
    check_choice("function", function, ("G", "F", "K", "L"))
    ax, r = _distances(result, ax)
    base = r if function == "L" else 0
    if "envelope" in result:
        _shade(ax, r, result["envelope"][function], base)
    ax.plot(r, np.array(result["poisson"][function]) - base, "--", color=VERMILION, label="Poisson")
    ax.plot(r, np.array(result["curves"][function], float) - base, color=BLUE, label="Observed")
    unit = result["settings"]["unit"]
    labels = {"L": f"L(r) − r ({unit})", "K": f"K(r) ({unit}²)"}
    ax.set_ylabel(literal(labels.get(function, f"{function}(r)")))
    if "tests" in result and function in result["tests"]:
        _title(ax, "randomness", result["tests"][function])
    ax.legend(frameon=False)
    return ax


@plot_of("pattern")
def plot_labelling(result: Result, ax: Axes | None = None) -> Axes:
    """The difference between the two types' K, against random labelling."""
    if "labelling" not in result:
        raise InputError("This result has no types. Run pattern with --types.")
    ax, r = _distances(result, ax)
    labelling = result["labelling"]
    _shade(ax, r, labelling, 0)
    ax.axhline(0, linestyle="--", color=VERMILION)
    ax.plot(r, np.array(labelling["difference"], float), color=BLUE, label="Observed")
    first, second = labelling["types"]
    unit = result["settings"]["unit"]
    ax.set_ylabel(literal(f"K of type {first} − K of type {second} ({unit}²)"))
    _title(ax, "random labelling", labelling["test"])
    ax.legend(frameon=False)
    return ax


def _map(result: Result, ax: Axes | None) -> Axes:
    ax = axes(ax)
    settings = result["settings"]
    names, unit = settings["coords"], settings["unit"]
    if centre := settings["projection_centre"]:
        names = f"East of {centre[0]:.5g}°", f"North of {centre[1]:.5g}°"
    ax.plot(*result._arrays["outline"].T, color="black", linewidth=0.8)
    label_map(ax, names, unit)
    return ax


def _distances(result: Result, ax: Axes | None) -> tuple[Axes, np.ndarray]:
    ax = axes(ax)
    ax.set_xlabel(literal(f"Distance r ({result['settings']['unit']})"))
    ax.locator_params(axis="x", nbins=5)
    return ax, np.array(result["curves"]["r"])


def _shade(ax: Axes, r: np.ndarray, envelope: dict, base: np.ndarray | int) -> None:
    lower, upper = (np.array(envelope[side], float) - base for side in ("lower", "upper"))
    ax.fill_between(r, lower, upper, color=BAND, label="Pointwise envelope")


def _title(ax: Axes, null: str, test: dict) -> None:
    if test["p_value"] is not None:
        ax.set_title(f"Global test of {null}: p = {test['p_value']:.3g}")
