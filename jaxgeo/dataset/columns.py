"""A table whose columns are interpreted only when used, so an odd unused column does no harm."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset import cells
from jaxgeo.dataset.readers.long_text import LongText
from jaxgeo.dataset.readers.text import as_windows_1252
from jaxgeo.dataset.wording import quoted, rows_named, some

if TYPE_CHECKING:
    from jaxgeo.dataset.readers.raster import Band, Cells

_ROWS_SEARCHED_FOR_MARKS = 1000
_LETTER = re.compile(r"[^\W\d_]")
_CODE_PAGES = (
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "iso8859-2"),
    *("mac_roman", "cp850", "cp932", "gbk", "cp949", "cp950"),
)


class Geometry(NamedTuple):
    """The columns that hold a spatial format's points, and their coordinate system.

    Attributes:
        implied: the system is the format's default, and the file itself states none.
    """

    columns: tuple[str, str]
    crs: str | None = None
    implied: bool = False


class Shapes(NamedTuple):
    """A Shapely geometry, or None, for each row, as a reader found them."""

    items: np.ndarray
    crs: str | None = None
    implied: bool = False


def _caseless(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def plain_name(name: str) -> str:
    """A name without case or accents, and with one underscore for each run of separators."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return "_".join(bare.replace("_", " ").replace(".", " ").split())


_SPELLINGS: tuple[Callable[[str], str], ...] = (str.strip, _caseless, plain_name)


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Data as `read_table` found them. Every analysis accepts one as its `data`.

    Attributes:
        source: what messages call the table.
        columns: floats where the source stored numbers, and otherwise the text of each cell.
            A long file's text is a `LongText`, which makes an array when one is asked for.
        decimal: the decimal mark, if the user gave it.
        usual_decimal: the mark to assume when no cell proves one; None if either is likely.
        categorical: the columns that the source declares to be classes, with their order if any.
        crs: the coordinate system, if the user gave it.
        bands: the rasters to sample at the sites, each for a further column.
        cells: where the rows lie in the raster that they were read from.
        relabelled: the source's index holds whole numbers other than the rows' positions.
        notices: the reader's warnings, which every result made from the table keeps.
    """

    source: str
    headers: tuple[str, ...]
    columns: tuple[Any, ...]
    decimal: str | None = None
    usual_decimal: str | None = "."
    categorical: tuple[tuple[str, tuple[str, ...]], ...] = ()
    geometry: Geometry | None = None
    encoding_guessed: bool = False
    notices: tuple[str, ...] = ()
    shapes: Shapes | None = None
    crs: str | None = None
    bands: "tuple[Band, ...]" = ()
    cells: "Cells | None" = None
    relabelled: bool = False

    def __len__(self) -> int:
        return len(self.columns[0])

    def __repr__(self) -> str:
        return f"<Table, {len(self):,} rows: {self.listing()}>"

    def with_column(self, header: str, values: np.ndarray) -> "Table":
        """A copy with one more column, or with new values under an old header."""
        at = (*self.headers, header).index(header)
        return replace(
            self,
            headers=(*self.headers[:at], header, *self.headers[at + 1 :]),
            columns=(*self.columns[:at], values, *self.columns[at + 1 :]),
            categorical=tuple(entry for entry in self.categorical if entry[0] != header),
        )

    def head(self, name: str, count: int) -> list[str]:
        """The first cells of a column of text; none of a column of numbers."""
        column = self._stored(name)
        return [] if column.dtype.kind == "f" else list(column[np.arange(min(count, len(self)))])

    def text_at(self, rows: np.ndarray) -> Iterator[list[str]]:
        """Those rows of each column that has letters in them."""
        for column in self.columns:
            if column.dtype.kind != "f" and _LETTER.search("".join(text := list(column[rows]))):
                yield text

    def listing(self) -> str:
        return some([header for header in self.headers if header], most=40)

    def matches(self, name: str) -> list[str]:
        """The headers that `name` could mean, under the strictest spelling that finds any."""
        for spell in _SPELLINGS:
            wanted = spell(name)
            if found := [header for header in self.headers if header and spell(header) == wanted]:
                return found
        for page, garbled in _misread(name.strip()) if self.encoding_guessed else ():
            if found := [header for header in self.headers if header and header == garbled]:
                notify(f"{quoted(garbled)} is {quoted(name)} if read with --encoding {page}.")
                return found
        return []

    def find(self, name: str) -> str:
        """The one header that `name` means."""
        found = self.matches(str(name))
        if len(found) > 1 and not self._alike(found):
            raise InputError(
                f"{quoted(name)} is ambiguous: {self.source} has the columns "
                f"{some([quoted(header) for header in found])}. "
                + ("Rename one." if len(set(found)) == 1 else "Spell one exactly.")
            )
        if not found:
            spelled = {plain_name(header): header for header in self.headers}
            close = difflib.get_close_matches(plain_name(str(name)), spelled, n=1)
            hint = f" Did you mean {quoted(spelled[close[0]])}?" if close else ""
            raise InputError(
                f"There is no column {quoted(name)} in {self.source}.{hint} "
                f"Choose from: {self.listing()}."
            )
        return found[0]

    def _alike(self, headers: list[str]) -> bool:
        """Whether those columns hold the same, as a join's two copies of its key do."""
        first, *others = (
            c for h, c in zip(self.headers, self.columns, strict=True) if h in headers
        )
        return all(
            np.array_equal(first, c, first.dtype.kind == c.dtype.kind == "f") for c in others
        )

    def levels(self, name: str) -> tuple[str, ...] | None:
        return dict(self.categorical).get(self.find(name))

    def holds_classes(self, name: str) -> bool:
        """Whether a column is declared categorical, or is text with no numbers or dates in it."""
        if self.levels(name) is not None:
            return True
        first = self.head(name, _ROWS_SEARCHED_FOR_MARKS)
        if not first or any(map(cells.resembles_number, first)):
            return False
        distinct = set(self._column(name))
        words = [cell for cell in distinct if not cells.is_missing(cell)]
        if (
            any(map(cells.resembles_number, words))
            or sum(map(cells.is_date, words)) > len(words) / 2
        ):
            return False
        return self._holds_text(distinct)

    def numbers(self, name: str, remedy: str = "") -> np.ndarray:
        """A column as floats, NaN where missing. Any other text is refused, with its row."""
        stored = self._stored(name)
        if stored.dtype.kind == "f":
            return stored
        if name not in self._numbers:
            quick = None
            if isinstance(stored, LongText):
                quick = stored.numbers(self.decimal, lambda: self._marks_elsewhere)
            self._numbers[name] = self._parsed(name, remedy) if quick is None else quick
        return self._numbers[name].copy()

    @cached_property
    def _numbers(self) -> dict[str, np.ndarray]:
        return {}

    def _parsed(self, name: str, remedy: str) -> np.ndarray:
        column = self._column(name)
        mark = self.decimal or self._decimal_mark(name)
        values = [cells.to_number(cell, mark) for cell in column]
        if bad := [row for row, value in enumerate(values) if value is None]:
            others = f" (and text in {rows_named(bad[1:])})" if bad[1:] else ""
            if cells.is_date(column[bad[0]]):
                remedy += " For a trend in time, give the dates as days since the first."
            if cells.is_number(column[bad[0]]):
                remedy = f" The decimal mark is taken to be {mark!r}; --decimal sets it."
            raise InputError(
                f"Column {quoted(self.find(name))} should hold numbers, but row {bad[0]} has "
                f"{quoted(column[bad[0]])}{others}. Write a number there, or leave the cell empty "
                f"(--missing names other spellings of a missing value).{remedy}"
            )
        return np.array(values, dtype=float)

    def labels(self, name: str) -> np.ndarray:
        """A column as names of classes, "" where missing. `1` and `1.0` are the same class."""
        column = self._column(name)
        if column.dtype.kind == "f":
            return np.array([cells.number_label(value) for value in column], dtype=object)
        spelled = {cell: cells.text_label(cell) for cell in set(column)}
        return np.array([spelled[cell] for cell in column], dtype=object)

    def holds_numbers(self, name: str) -> bool:
        column = self._column(name)
        return column.dtype.kind == "f" or not self._holds_text(set(column))

    def _stored(self, name: str) -> Any:
        return self.columns[self.headers.index(self.find(name))]

    def _column(self, name: str) -> np.ndarray:
        return np.asarray(self._stored(name))

    @staticmethod
    def _holds_text(distinct: set[str]) -> bool:
        return any(
            cells.to_number(cell, ".") is None and not cells.is_number(cell) for cell in distinct
        )

    @cached_property
    def _marks_elsewhere(self) -> set[str]:
        first = np.arange(min(len(self), _ROWS_SEARCHED_FOR_MARKS))
        text = (c[first] for c in self.columns if c.dtype.kind != "f")
        return cells.proven_marks(chain.from_iterable(text))

    def _decimal_mark(self, name: str) -> str:
        """The column's decimal mark, provided that it leaves no cell in doubt.

        `1,234` is a decimal if its column, or failing that the rest of the table, has decimal
        commas. It is a thousand and more only beside a cell such as `1,234.5` or `1,234,567`.
        """
        column = self._column(name)
        own = next(filter(None, (cells.proven_marks([cell]) for cell in column)), None)
        marks = own or self._marks_elsewhere or self._assumed_marks(column)
        for mark in ",.":
            rows = [] if marks == {mark} else _rows_with(mark, column)
            if rows and not cells.proven_marks(column[rows]):
                cell = column[rows[0]]
                point, comma = (cells.number_label(cells.to_number(cell, m) or 0) for m in ".,")
                raise InputError(
                    f"{quoted(cell)} in column {quoted(self.find(name))}, row {rows[0]}, is "
                    "ambiguous: the mark may set off decimals or thousands. Pass --decimal . to "
                    f"read it as {point}, or --decimal , to read it as {comma}."
                )
        return "," if marks == {","} else "."

    def _assumed_marks(self, column: np.ndarray) -> set[str]:
        """With no proof at all, `1.022` is a decimal, except among numbers such as `985`."""
        hundreds = any(len(cell) == 3 and cell.isdecimal() for cell in column)
        return set() if hundreds or self.usual_decimal is None else {self.usual_decimal}


def _rows_with(mark: str, column: np.ndarray) -> list[int]:
    return [row for row, cell in enumerate(column) if mark in cell and cells.is_number(cell)]


def _misread(name: str) -> Iterator[tuple[str, str]]:
    """What a name saved in another code page looks like when read as Windows-1252."""
    for page in _CODE_PAGES:
        with suppress(UnicodeError):
            raw = unicodedata.normalize("NFC", name).encode(page)
            yield page, as_windows_1252(raw)
