"""Summaries as plain text or HTML, in which users' text stays text."""

import math
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from numbers import Integral, Real


def printable(text: str) -> str:
    """Spell out control and direction characters, which a terminal would obey."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cf", "Cs") else char
        for char in text
    )


def cell(value: object) -> str:
    """Numbers to four significant digits, and a dash for what is missing."""
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return "-"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{value:.0f}" if 1e3 <= abs(float(value)) < 1e9 else f"{value:.4g}"
    return printable(str(value))


def with_error(estimate: float | None, error: float | None) -> str:
    """`estimate ± error`, both rounded at the error's second digit."""
    if estimate is None or not error:
        return cell(estimate)
    digits = max(0, 1 - math.floor(math.log10(error)))
    if digits > 8:
        return f"{estimate:.4g} ± {error:.1e}"
    return f"{estimate:.{digits}f} ± {error:.{digits}f}"


@dataclass(frozen=True)
class Section:
    """A heading, a table and a paragraph, each optional."""

    title: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    note: str = ""

    def _cells(self) -> list[list[str]]:
        return [[cell(value) for value in row] for row in (self.header, *self.rows) if row]

    def text(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in cells
        ]
        if lines:
            lines.insert(1, "  ".join("-" * width for width in widths))
        parts = [printable(self.title), *lines, textwrap.fill(printable(self.note), 96)]
        return "\n".join(filter(None, parts))

    def html(self) -> str:
        rows = []
        for index, row in enumerate(self._cells()):
            tag = "td" if index else "th"
            rows.append("<tr>" + "".join(f"<{tag}>{escape(c)}</{tag}>" for c in row) + "</tr>")
        table = (
            f"<table><thead>{''.join(rows[:1])}</thead><tbody>{''.join(rows[1:])}</tbody></table>"
        )
        title, note = escape(printable(self.title)), escape(printable(self.note))
        parts = {
            f"<h3>{title}</h3>": title,
            f'<div style="overflow-x:auto">{table}</div>': rows,
            f"<p>{note}</p>": note,
        }
        return "".join(markup for markup, content in parts.items() if content)
