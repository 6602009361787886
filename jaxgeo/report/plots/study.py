"""Plots of a `study` result."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxgeo.core.errors import InputError
from jaxgeo.report.plots.canvas import axes, literal, plot_of, style
from jaxgeo.results.result import Result

_QUANTITIES = {
    "log_score": "Log score (nats)",
    "log_score_sd": "Standard deviation of the log score between splits (nats)",
    "found": "Share of the outliers flagged",
    "false_alarms": "Other sites flagged",
    "flagged": "Sites flagged",
    "kl_max": "Largest KL divergence of a site (nats)",
    "kl_total": "KL divergence once a share of the sites is removed (nats)",
}
_MOST_LINES = 120
Row = dict[str, Any]


@plot_of("study")
def plot_study(
    result: Result,
    ax: Axes | None = None,
    *,
    measure: str = "log_score",
    contrast: str | None = None,
) -> Axes:
    """A measure's mean over replicates with two standard errors, a line for each setting.

    With `contrast`, a key of the config's `[contrasts]`, it is the paired difference instead.
    """
    table = result["contrasts" if contrast else "summary"]
    rows = [r for r in table if r["measure"] == measure and r.get("contrast") == contrast]
    if not rows:
        raise InputError(f"This study has no {measure}" + f" by {contrast}" * bool(contrast) + ".")
    ax = axes(ax)
    lines = _lines(rows, [*result["settings"]["columns"][:-1], "part"])
    places = {text: place for place, text in enumerate(dict.fromkeys(lines))}
    _draw(
        ax, rows, np.array([places[text] for text in lines]), "difference" if contrast else "mean"
    )
    shown = list(places)[:_MOST_LINES]
    ax.set_yticks(range(len(shown)), shown, parse_math=False, fontsize="small")
    ax.set_ylim(len(shown) - 0.5, -0.5)
    quantity, title = _QUANTITIES.get(measure, measure), result["settings"]["title"]
    if contrast:
        ax.axvline(0, color="0.4", linewidth=0.8)
        quantity += f"\nless that of {contrast} {rows[0]['baseline']}"
    if len(shown) < len(places):
        title += f" (the first {len(shown)} of {len(places)} settings)"
    ax.set_xlabel(f"{quantity}, mean ± 2 se", parse_math=False)
    ax.set_title(title, parse_math=False)
    return ax


def size_for(ax: Axes) -> tuple[float, float]:
    """The size of figure, in inches, that gives a plot's lines room."""
    texts = [label.get_text() for label in ax.get_yticklabels()]
    return 6.5 + 0.065 * min(max(map(len, texts)), 150), 1.5 + 0.28 * max(len(texts), 3)


def _lines(rows: list[Row], columns: list[str]) -> list[str]:
    varying = [column for column in columns if len({row[column] for row in rows}) > 1]

    def named(column: str, value: Any) -> str:
        return str(value) if column in ("scenario", "analysis", "part") else f"{column} {value}"

    return [
        ", ".join(named(c, row[c]) for c in varying or columns[:1] if row[c] not in (None, ""))
        for row in rows
    ]


def _draw(ax: Axes, rows: list[Row], places: np.ndarray, value: str) -> None:
    models = np.array([row["model"] for row in rows])
    values, errors = (np.array([row[key] for row in rows], float) for key in (value, "se"))
    names = list(dict.fromkeys(models))
    for index, name in enumerate(names):
        mine, offset = models == name, 0.6 * ((index + 0.5) / len(names) - 0.5)
        ax.errorbar(
            values[mine], places[mine] + offset, xerr=2 * errors[mine], linestyle="", markersize=4,
            label=literal(name, 150), **style(index),
        )  # fmt: skip
    ax.grid(axis="x", color="0.92")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
