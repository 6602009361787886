"""Rows that are no sites: a spreadsheet's totals and means, and positions that were never fixed."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgeo.core.errors import notify
from jaxgeo.core.spatial.distance import globe_points
from jaxgeo.dataset.cells import may_name_summary, names_summary
from jaxgeo.dataset.columns import Table
from jaxgeo.dataset.wording import quoted, rows_named, some

_SEARCHED = 1000
_MOST_SUMMARIES = 15
_FEWEST_SITES = 5


def summary_rows(table: Table, columns: Mapping[str, np.ndarray], rows: np.ndarray) -> np.ndarray:
    """Which of `rows` summarise the others, by their labels or their values, with a notice.

    A label counts by itself only in the first column of text, and if that names single rows:
    `total` may be a class, `average` a remark, and `SD` a state.
    """
    values = np.column_stack(list(columns.values()))
    found = np.zeros(len(rows), bool)
    labels: dict[int, str] = {}
    ends = np.flatnonzero((rows < _SEARCHED) | (rows >= len(table) - _SEARCHED))
    tail = range(max(_FEWEST_SITES, len(rows) - _MOST_SUMMARIES), len(rows))
    for order, cells in enumerate(table.text_at(rows[ends])):
        counts = Counter(cells)
        hinted = set(filter(may_name_summary, counts))
        others = [cell for cell in cells if cell not in hinted]
        names_rows = len(set(others)) > len(others) / 2
        for at, cell in zip(ends.tolist(), cells, strict=True):
            if cell in hinted:
                labels[at] = cell
                stands_out = names_rows or (at in tail and not any(others))
                rare = counts[cell] <= max(1, len(cells) / 3)
                found[at] |= order == 0 and stands_out and rare and names_summary(cell)
    for at in [*tail, *list(labels)[:_MOST_SUMMARIES]]:
        if found[at] or (at not in labels and (len(columns) < 3 or len(rows) > 100 * _SEARCHED)):
            continue
        others_above = ~found & ((np.arange(len(rows)) < at) | (at not in tail))
        others_above[list(labels) if len(labels) <= _MOST_SUMMARIES else at] = False
        if at in labels:
            follows = at > 0 and found[at - 1]
            found[at] = follows or _summarises(values[at], values[others_above], labelled=True)
        else:
            found[at] = _summarises(values[at], values[others_above], labelled=False)
    if found.sum() > len(rows) / 2:
        return np.zeros_like(found)
    if found.any():
        named = some([quoted(labels[at]) for at in labels if found[at]])
        notify(
            f"Dropped {rows_named(rows[found])} of {table.source} as summaries of the other rows"
            f"{f' ({named})' if named else ''}, and not sites."
        )
    return found


def _summarises(row: np.ndarray, others: np.ndarray, *, labelled: bool) -> bool:
    """Whether one statistic gives every cell, to the digits shown.

    With no label, the digits must be enough to rule out chance, and a grid's last corner must not
    pass for a maximum.
    """
    if len(others) < _FEWEST_SITES or len(row) < 2:
        return False
    shown = [len(np.format_float_positional(value).partition(".")[2]) for value in row]
    rounding = 0.51 * 10.0 ** -np.array(shown)
    cells = zip(row, others.T, rounding + 1e-7 * np.abs(row), strict=True)
    fitting: Any = True
    for cell, column, room in cells:
        fitting = fitting & (abs(cell - _statistics(column, labelled)) <= room)
        if not fitting.any():
            return False
    return labelled or bool((rounding < others.std(axis=0) / 50).all() and row.all())


def _statistics(values: np.ndarray, ordered: bool) -> np.ndarray:
    """What a spreadsheet may put under a column."""
    n, total, variance = len(values), values.sum(), values.var()
    unbiased = variance * n / (n - 1)
    found = [total, total / n, variance, unbiased, *np.sqrt([variance, unbiased, unbiased / n])]
    if ordered:
        found += [*np.quantile(values, [0, 0.25, 0.5, 0.75, 1]), np.ptp(values), n]
    return np.array(found)


def unplaced_rows(coords: np.ndarray, rows: np.ndarray, geographic: bool) -> np.ndarray:
    """Which sites are at (0, 0), where software puts a missing position, and far from the rest."""
    origin = (coords[:, 0] == 0) & (coords[:, 1] == 0)
    if not origin.any() or (~origin).sum() < _FEWEST_SITES:
        return np.zeros_like(origin)
    points = globe_points(coords) if geographic else coords
    gap = np.linalg.norm(points[~origin] - points[origin][0], axis=1).min()
    extent = np.linalg.norm(np.ptp(points[~origin], axis=0))
    where = f"(0, 0), in {rows_named(rows[origin])}, is far from the other sites"
    if gap > 3 * extent > 0:
        notify(f"{where}, and was dropped as a missing position.")
        return origin
    if gap > extent or (geographic and gap > extent / 10 and (coords % 1).any()):
        notify(f"{where}. It was used; if it stands for a missing position, empty those cells.")
    return np.zeros_like(origin)


def warn_of_remote(points: np.ndarray, rows: np.ndarray) -> None:
    """A lost sign or a misplaced decimal mark puts a site where it sets the scale of everything."""
    sample = points[:: -(-len(points) // _SEARCHED)]
    reach = np.linalg.norm(points - np.median(sample, axis=0), axis=1)
    usual = np.quantile(reach, 0.9, method="lower")
    if len(points) >= 2 * _FEWEST_SITES and usual > 0 and (far := reach > 25 * usual).any():
        notify(
            f"The position in {rows_named(rows[far])} is over 25 times as far from the centre as "
            "nine sites in ten are. It was used; check its signs, order and units."
        )
