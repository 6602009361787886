"""Write a table for other programs to open."""

from os import PathLike
from typing import TYPE_CHECKING, Any

from jaxgeo.dataset.cells import is_number
from jaxgeo.results.store import atomic_file

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def inert(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str) or is_number(value):
        return value
    risky = value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(_FORMULA_STARTS)
    return "'" + value if risky else value


def write_csv(frame: "pd.DataFrame", path: str | PathLike[str]) -> None:
    """Write the columns, without the index, as UTF-8. The file appears whole or not at all."""
    safe = frame.apply(lambda column: column.map(inert) if column.dtype.kind == "O" else column)
    with atomic_file(path) as partial:
        # With this line end the writer quotes both \r and \n, so neither can start a new cell.
        safe.rename(columns=inert).to_csv(
            partial, index=False, encoding="utf-8", lineterminator="\r\n"
        )
