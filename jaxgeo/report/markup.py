"""The pieces of a page. Text reaches HTML only through `text`, and plots only as images."""

import io
import re
import warnings
from base64 import b64encode
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxgeo.results.display import printable
from jaxgeo.results.result import Result

HALF, THIRD, MAP = (4.7, 3.2), (3.5, 2.3), (4.7, 4.2)
"""Sizes of a plot in inches, for two or three to a line. Each can be read on a phone."""

_LOOK: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxgeo",
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": "medium",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def text(tag: str, content: object, css: str = "") -> str:
    return element(tag, [escape(printable(str(content)))], css)


def element(tag: str, children: Iterable[str], css: str = "") -> str:
    """Wrap markup that is already safe."""
    attribute = f' class="{css}"' if css else ""
    return f"<{tag}{attribute}>{''.join(children)}</{tag}>\n"


def section(title: str, *children: str) -> str:
    """Nothing, if there is nothing to put under the title."""
    return element("section", [text("h2", title), *children]) if any(children) else ""


def image(
    plot: Callable[..., Axes],
    result: Result,
    description: str,
    size: tuple[float, float] = HALF,
    **options: Any,
) -> str:
    """A plot as an embedded SVG, drawn the same whatever the user's matplotlib settings."""
    drawing = io.StringIO()
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_LOOK)
        warnings.filterwarnings("ignore", "Glyph")  # The browser's fonts draw the letters.
        figure = Figure(figsize=size, layout="compressed")
        plot(result, figure.add_subplot(), **options)
        unsigned = dict.fromkeys(["Date", "Creator", "Format", "Type"])
        figure.savefig(drawing, format="svg", dpi=120, bbox_inches="tight", metadata=unsigned)
    encoded = b64encode(_NOT_XML.sub("\ufffd", drawing.getvalue()).encode(errors="replace"))
    alt = escape(printable(description))
    return f'<img alt="{alt}" src="data:image/svg+xml;base64,{encoded.decode()}">'


def figures(images: list[str], caption: str = "", *, small: bool = False) -> str:
    """Plots side by side where there is room, over one caption."""
    if not images:
        return ""
    grid = element("div", images, "plots small" if small else "plots")
    return element("figure", [grid, text("figcaption", caption) if caption else ""])
