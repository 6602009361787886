"""The columns of a long text file, parsed by Arrow and made into Python objects only when asked."""

import io
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from jaxgeo.dataset import cells

LONG = 500_000
_SAMPLE = 1000
_SWAP_MARKS = bytes.maketrans(b",.", b".,")


@dataclass(frozen=True, eq=False)
class LongText:
    """Stands for an array of cells, with their spaces trimmed.

    Attributes:
        top, bottom: the cells at the two ends of the file.
        middle: gives the cells between, as an Arrow array. For the mark ",", commas and points
            have changed places.
        blank, codes: empty the cells that `--missing` names; and the values among those.
    """

    top: list[str]
    middle: Callable[[str], Any]
    bottom: list[str]
    blank: Callable[[np.ndarray], np.ndarray] = np.asarray
    codes: tuple[float, ...] = ()
    dtype = np.dtype(object)

    def __len__(self) -> int:
        return len(self.top) + len(self.middle(".")) + len(self.bottom)

    def __getitem__(self, index: Any) -> Any:
        from arro3.core import Array

        rows = np.arange(len(self))[index]
        if np.ndim(rows) == 0:
            return self[[rows]][0]
        middle, start = self.middle("."), len(self.top)
        inner = (rows >= start) & (rows < start + len(middle))
        found = np.empty(len(rows), object)
        taken = middle.take(Array.from_numpy(rows[inner] - start)).to_pylist()
        found[inner] = [(cell or "").strip() for cell in taken]
        outer = rows[~inner] - len(middle) * (rows[~inner] >= start)
        found[~inner] = np.array(self.top + self.bottom, object)[outer]
        return self.blank(found)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.array, (self[:].tolist(), object)

    def without(
        self, blank: Callable[[np.ndarray], np.ndarray], codes: Sequence[float]
    ) -> "LongText":
        return replace(
            self, blank=lambda text: blank(self.blank(text)), codes=(*self.codes, *codes)
        )

    def numbers(self, decimal: str | None, marks_elsewhere: Collection[str]) -> np.ndarray | None:
        """The values, or None if anything about them is in doubt."""
        from arro3.core import DataType

        own = cells.proven_marks(self[:_SAMPLE])
        mark = decimal or ("," if set(own or marks_elsewhere) == {","} else ".")
        if (text := self.middle(mark)) is None:
            return None
        parsed = text.cast(DataType.float64())
        middle = np.array(parsed.to_pylist(), float) if parsed.null_count else parsed.to_numpy()
        ends = [np.full(len(end), np.nan) for end in (self.top, self.bottom)]
        values = np.concatenate([ends[0], middle, ends[1]])
        rest = np.flatnonzero(~np.isfinite(values) | cells.has_value(values, self.codes))
        leftover = self[rest]
        distinct = {cell: cells.to_number(cell, mark) for cell in set(leftover)}
        other = "." if mark == "," else ","
        if None in distinct.values() or any(other in c and cells.is_number(c) for c in distinct):
            return None
        values[rest] = [distinct[cell] for cell in leftover]
        if decimal or own == {mark} or (not own and set(marks_elsewhere) == {mark}):
            return values
        whole = text.cast(DataType.int64()).null_count == parsed.null_count
        marked = any(mark in cell and cells.is_number(cell) for cell in distinct)
        return values if whole and not marked else None


def split_ends(text: str, lines: int) -> tuple[str, str, str] | None:
    """The first lines, those between, and the last."""
    start, end = 0, len(text) - 1
    for _ in range(lines):
        start, end = text.find("\n", start) + 1, text.rfind("\n", 0, end)
        if not 0 < start < end:
            return None
    return text[:start], text[start : end + 1], text[end + 1 :]


def long_columns(
    top: list[list[str]], middle: str, bottom: list[list[str]], delimiter: str, width: int
) -> list[LongText] | None:
    """None unless each line of `middle` is a row that Arrow reads as Python's `csv` would."""
    if not delimiter.isascii():
        return None
    if delimiter == " " and re.search("  |\t|\n | \n", middle[:LONG]):
        middle = "".join(" ".join(line.split()) + "\n" for line in middle.split("\n")[:-1])
    comment_or_empty = rf'\n(?:[ \t"]*+#|[ \t"{re.escape(delimiter)}]*+\n)'
    if re.search(comment_or_empty, "\n" + middle):
        return None
    if '"' in middle and not _plainly_quoted(middle, delimiter):
        return None
    raw = middle.encode(errors="replace")

    @cache
    def parsed(decimal: str) -> list[Any] | None:
        if decimal == ".":
            return _parse(raw, delimiter, width)
        swapped = delimiter.encode().translate(_SWAP_MARKS).decode()
        return _parse(raw.translate(_SWAP_MARKS), swapped, width)

    if (columns := parsed(".")) is None or len(columns[0]) != middle.count("\n"):
        return None

    def column(at: int) -> LongText:
        above, below = ([row[at] for row in rows] for rows in (top, bottom))
        return LongText(above, lambda decimal: (parsed(decimal) or [None] * width)[at], below)

    return [column(at) for at in range(width)]


def _plainly_quoted(text: str, delimiter: str) -> bool:
    """Whether every quotation mark opens a cell, closes one, or is doubled inside one."""
    raw = np.frombuffer(("\n" + text).encode(errors="replace"), np.uint8)
    quotes, edges = np.flatnonzero(raw == ord('"')), list(f'\n"{delimiter}'.encode())
    beside = np.concatenate([raw[quotes[::2] - 1], raw[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(beside, edges).all())


def _parse(raw: bytes, delimiter: str, width: int) -> list[Any] | None:
    from arro3.core import DataType, Field, Schema
    from arro3.io import read_csv

    schema = Schema([Field(str(at), DataType.string()) for at in range(width)])
    batch = max(1, 100_000 // width)
    try:
        reader = read_csv(
            io.BytesIO(raw), schema, has_header=False, delimiter=delimiter, batch_size=batch
        )
        return [column.combine_chunks() for column in reader.read_all().columns]
    except Exception:  # Rows of another length, which Arrow reports with no class of its own.
        return None
