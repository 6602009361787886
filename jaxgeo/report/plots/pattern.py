"""Plots of a `pattern` result."""

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

from jaxgeo.io.result import Result
from jaxgeo.runtime.errors import InputError, check_choice

_BLUE, _ORANGE = "#0072B2", "#D55E00"


def plot_points(result: Result, ax: Axes | None = None) -> Axes:
    """The points in their window, by type if there are types."""
    ax = _map(result, ax)
    points = result._arrays["points"]
    size = float(np.clip(3000 / len(points), 0.2, 20))
    if "labelling" not in result:
        ax.scatter(points[:, 0], points[:, 1], s=size, c=_BLUE, linewidths=0)
        return ax
    labels = result._arrays["type"].astype(str)
    for name, colour, marker in zip(
        result["labelling"]["types"], (_BLUE, _ORANGE), "o^", strict=True
    ):
        x, y = points[labels == name].T
        ax.scatter(x, y, s=size, c=colour, marker=marker, lw=0, label=name)
    legend = ax.legend(title=result["settings"]["types"], loc="upper left", bbox_to_anchor=(1, 1))
    for text in (legend.get_title(), *legend.get_texts()):
        text.set_parse_math(False)
    return ax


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
    ax.figure.colorbar(image, ax=ax, label=f"Points per {area}")
    kernel, bandwidth = result["settings"]["kernel"], result["intensity"]["bandwidth"]
    ax.set_title(f"{kernel.capitalize()} kernel, bandwidth {bandwidth:.3g}")
    return ax


def plot_curve(result: Result, ax: Axes | None = None, *, function: str = "L") -> Axes:
    """G, F, K or L against complete spatial randomness. L is drawn as L(r) - r."""
    check_choice("function", function, ("G", "F", "K", "L"))
    ax, r = _distances(result, ax)
    base = r if function == "L" else 0
    if "envelope" in result:
        _shade(ax, r, result["envelope"][function], base)
    ax.plot(r, np.array(result["poisson"][function]) - base, "--", color=_ORANGE, label="Poisson")
    ax.plot(r, np.array(result["curves"][function], float) - base, color=_BLUE, label="Observed")
    unit = result["settings"]["unit"]
    labels = {"L": f"L(r) − r ({unit})", "K": f"K(r) ({unit}²)"}
    ax.set_ylabel(labels.get(function, f"{function}(r)"))
    if "tests" in result and function in result["tests"]:
        _title(ax, "randomness", result["tests"][function])
    ax.legend(frameon=False)
    return ax


def plot_labelling(result: Result, ax: Axes | None = None) -> Axes:
    """The difference between the two types' K, against random labelling."""
    if "labelling" not in result:
        raise InputError("This result has no types. Run pattern with --types.")
    ax, r = _distances(result, ax)
    labelling = result["labelling"]
    _shade(ax, r, labelling, 0)
    ax.axhline(0, linestyle="--", color=_ORANGE)
    ax.plot(r, np.array(labelling["difference"], float), color=_BLUE, label="Observed")
    first, second = labelling["types"]
    unit = result["settings"]["unit"]
    ax.set_ylabel(f"K of type {first} − K of type {second} ({unit}²)", parse_math=False)
    _title(ax, "random labelling", labelling["test"])
    ax.legend(frameon=False)
    return ax


def _map(result: Result, ax: Axes | None) -> Axes:
    ax = ax or plt.subplots(layout="compressed")[1]
    settings = result["settings"]
    names, unit = settings["coords"], settings["unit"]
    if centre := settings["projection_centre"]:
        names = f"East of {centre[0]:.5g}°", f"North of {centre[1]:.5g}°"
    ax.plot(*result._arrays["outline"].T, color="black", linewidth=0.8)
    ax.set_xlabel(f"{names[0]} ({unit})", parse_math=False)
    ax.set_ylabel(f"{names[1]} ({unit})", parse_math=False)
    ax.locator_params(nbins=4)
    ax.set_aspect("equal")
    return ax


def _distances(result: Result, ax: Axes | None) -> tuple[Axes, np.ndarray]:
    ax = ax or plt.subplots(layout="constrained")[1]
    ax.set_xlabel(f"Distance r ({result['settings']['unit']})", parse_math=False)
    return ax, np.array(result["curves"]["r"])


def _shade(ax: Axes, r: np.ndarray, envelope: dict, base: np.ndarray | int) -> None:
    lower, upper = (np.array(envelope[side], float) - base for side in ("lower", "upper"))
    ax.fill_between(r, lower, upper, color="0.88", label="Pointwise envelope")


def _title(ax: Axes, null: str, test: dict) -> None:
    if test["p_value"] is not None:
        ax.set_title(f"Global test of {null}: p = {test['p_value']:.3g}")
