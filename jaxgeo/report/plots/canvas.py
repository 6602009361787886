"""What every plot shares: its axes, its colours and its care with users' text."""

from collections.abc import Callable
from functools import wraps
from textwrap import fill
from typing import Any, Concatenate, ParamSpec

import numpy as np
from matplotlib.axes import Axes

from jaxgeo.core.errors import InputError
from jaxgeo.results.display import printable
from jaxgeo.results.result import Result

P = ParamSpec("P")
Plot = Callable[Concatenate[Result, P], Axes]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, VERMILION, ORANGE = "#0072B2", "#D55E00", "#E69F00"
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", ORANGE, "#56B4E9")
BAND = "0.88"
GUIDE: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 1}

_MARKERS = "os^Dv"


def plot_of(command: str) -> Callable[[Plot[P]], Plot[P]]:
    """Make a plot refuse any other command's result."""

    def decorate(plot: Plot[P]) -> Plot[P]:
        @wraps(plot)
        def checked(result: Result, *args: P.args, **options: P.kwargs) -> Axes:
            if (kind := getattr(result, "command", type(result).__name__)) != command:
                raise InputError(f"This plot takes a result of jaxgeo.{command}, not of {kind}.")
            return plot(result, *args, **options)

        return checked

    return decorate


def axes(ax: Axes | None) -> Axes:
    """The axes given, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="compressed")[1]


def style(number: int) -> dict[str, Any]:
    """The colour and marker of a series. The first 30 all differ."""
    return {"color": COLOURS[number % len(COLOURS)], "marker": _MARKERS[number % len(_MARKERS)]}


def literal(text: object, most: int = 60, width: int | None = None) -> str:
    """Users' text, made to fit, which matplotlib neither reads as mathematics nor hides."""
    shown = printable(str(text))
    shown = shown if len(shown) <= most else f"{shown[: most // 2]}…{shown[-most // 2 + 1 :]}"
    shown = fill(shown, width) if width else shown
    # A legend skips a label that starts with an underscore.
    return " " * shown.startswith("_") + shown.replace("$", r"\$")


def floats(table: dict[str, Any], *names: str) -> list[np.ndarray]:
    """Columns of a result's table, with NaN for what is missing."""
    return [np.array(table[name], float) for name in names]


def legend_above(ax: Axes, columns: int = 3) -> Axes:
    ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, frameon=False,
        fontsize="small", columnspacing=1, handletextpad=0.4,
    )  # fmt: skip
    return ax
