"""The columns of a long text file, parsed by Arrow and made into Python objects only when asked."""

import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from jaxgeo.dataset import cells
from jaxgeo.dataset.readers import limits

LONG = 500_000
_SWAP_MARKS = bytes.maketrans(b",.", b".,")


@dataclass(frozen=True, eq=False)
class LongText:
    """Stands for an array of cells, with their spaces trimmed.

    Attributes:
        top, bottom: the cells at the two ends of the file.
        middle: gives the cells between, as a chunked Arrow array. For the mark ",", commas and
            points have changed places.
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
        rows = index if isinstance(index, np.ndarray) and index.dtype.kind == "i" else None
        if rows is None or (rows < 0).any():
            rows = np.arange(len(self))[index]
        if np.ndim(rows) == 0:
            return self[[rows]][0]
        middle, start = self.middle("."), len(self.top)
        inner = (rows >= start) & (rows < start + len(middle))
        found = np.empty(len(rows), object)
        if (wanted := rows[inner] - start).size:
            found[inner] = _take(middle, wanted)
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

    def numbers(
        self, decimal: str | None, marks_elsewhere: Callable[[], set[str]]
    ) -> np.ndarray | None:
        """The values, or None if anything about them is in doubt."""
        from arro3.core import DataType

        proofs = (cells.proven_marks([cell]) for cell in self.blank(np.array(self.top, object)))
        marks = {decimal} if decimal else next(filter(None, proofs), set()) or marks_elsewhere()
        mark = "," if marks == {","} else "."
        if (text := self.middle(mark)) is None:
            return None
        parsed = text.cast(DataType.float64())
        middle = [
            np.array(c.to_pylist(), float) if c.null_count else c.to_numpy() for c in parsed.chunks
        ]
        ends = [np.full(len(end), np.nan) for end in (self.top, self.bottom)]
        values = np.concatenate([ends[0], *middle, ends[1]])
        rest = np.flatnonzero(~np.isfinite(values) | cells.has_value(values, self.codes))
        leftover = self[rest]
        distinct = {cell: cells.to_number(cell, mark) for cell in set(leftover)}
        other = "." if mark == "," else ","
        if None in distinct.values() or any(other in c and cells.is_number(c) for c in distinct):
            return None
        values[rest] = [distinct[cell] for cell in leftover]
        if marks == {mark}:
            return values
        whole = text.cast(DataType.int64()).null_count == parsed.null_count
        marked = any(mark in cell and cells.is_number(cell) for cell in distinct)
        return values if whole and not marked else None


def _take(column: Any, rows: np.ndarray) -> np.ndarray:
    from arro3.core import Array

    chunks, found = column.chunks, np.empty(len(rows), object)
    starts = np.cumsum([0, *map(len, chunks)])
    owner = np.searchsorted(starts, rows, "right") - 1
    order = np.argsort(owner, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(owner[order])) + 1):
        at = owner[group[0]]
        taken = chunks[at].take(Array.from_numpy(rows[group] - starts[at])).to_pylist()
        found[group] = [(cell or "").strip() for cell in taken]
    return found


def split_ends(text: str, lines: int) -> tuple[str, bytes, str] | None:
    """The first lines, those between in UTF-8, and the last."""
    start, end = 0, len(text) - 1
    for _ in range(lines):
        start, end = text.find("\n", start) + 1, text.rfind("\n", 0, end)
        if not 0 < start < end:
            return None
    return text[:start], text[start : end + 1].encode(errors="replace"), text[end + 1 :]


def long_columns(
    top: list[list[str]], raw: bytes, bottom: list[list[str]], delimiter: str, source: str
) -> list[LongText] | None:
    """None unless each line of `raw` is a row that Arrow reads as Python's `csv` would."""
    if not delimiter.isascii():
        return None
    codes, width, mark = np.frombuffer(raw, np.uint8), len(top[0]), delimiter.encode()
    firsts = codes[np.r_[0, np.flatnonzero(codes[:-1] == ord("\n")) + 1]]
    limits.check_shape(source, len(top) + len(firsts) + len(bottom), width)
    comment_or_empty = rb'\n(?:[ \t"]*+#|[ \t"%b]*+\n)' % re.escape(mark)
    if np.isin(firsts, list(b' \t"#\n' + mark)).any() and re.search(comment_or_empty, b"\n" + raw):
        return None
    if delimiter == " " and any(gap in raw for gap in (b"  ", b"\t", b"\n ", b" \n")):
        raw = b"".join(b" ".join(line.split()) + b"\n" for line in io.BytesIO(raw))
    if b'"' in raw and not _plainly_quoted(raw, mark):
        return None

    @cache
    def parsed(decimal: str) -> list[Any] | None:
        if decimal == ".":
            return _parse(raw, delimiter, width)
        swapped = mark.translate(_SWAP_MARKS).decode()
        return _parse(raw.translate(_SWAP_MARKS), swapped, width)

    if (columns := parsed(".")) is None or len(columns[0]) != len(firsts):
        return None

    def column(at: int) -> LongText:
        above, below = ([row[at] for row in rows] for rows in (top, bottom))
        return LongText(above, lambda decimal: (parsed(decimal) or [None] * width)[at], below)

    return [column(at) for at in range(width)]


def _plainly_quoted(text: bytes, delimiter: bytes) -> bool:
    """Whether every quotation mark opens a cell, closes one, or is doubled inside one."""
    raw = np.frombuffer(b"\n" + text, np.uint8)
    quotes, edges = np.flatnonzero(raw == ord('"')), list(b'\n"' + delimiter)
    beside = np.concatenate([raw[quotes[::2] - 1], raw[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(beside, edges).all())


def _parse(raw: bytes, delimiter: str, width: int) -> list[Any] | None:
    from arro3.core import DataType, Field, Schema
    from arro3.io import read_csv

    schema = Schema([Field(str(at), DataType.string()) for at in range(width)])
    batch = max(1, 50_000 // width)
    try:
        reader = read_csv(
            io.BytesIO(raw), schema, has_header=False, delimiter=delimiter, batch_size=batch
        )
        return list(reader.read_all().columns)
    except Exception:  # Rows of another length, which Arrow reports with no class of its own.
        return None
