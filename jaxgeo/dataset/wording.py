"""Short quotations of users' rows, columns and cells, for messages."""

from collections.abc import Collection
from itertools import islice


def some(items: Collection[object], most: int = 8) -> str:
    shown = ", ".join(str(item)[:60] for item in islice(items, most))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def rows_named(rows: Collection[object]) -> str:
    return f"{'row' if len(rows) == 1 else 'rows'} {some(rows)}"


def quoted(text: object) -> str:
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")
