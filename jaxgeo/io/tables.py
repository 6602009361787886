"""The one way in for data: a file or an in-memory table becomes a `Table`."""

import csv
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from jaxgeo.io.columns import Table as Table
from jaxgeo.runtime.errors import InputError


def read_table(source: Any, *, decimal: str | None = None, encoding: str | None = None) -> Table:
    """Read a file or an in-memory table."""
    if isinstance(source, Table):
        return source
    if isinstance(source, str | PathLike):
        if not Path(source).is_file():
            raise InputError(f"There is no file {source}. Check the path.")
        with open(source, encoding=encoding or "utf-8-sig", newline="") as file:
            headers, *rows = csv.reader(file)
        columns = tuple(np.array(cells, dtype=object) for cells in zip(*rows, strict=True))
        return Table(str(source), tuple(headers), columns, decimal)
    import pandas as pd

    frame = pd.DataFrame(source)
    columns = tuple(
        column.to_numpy(float)
        if column.dtype.kind in "fiub"
        else column.fillna("").to_numpy(object)
        for _, column in frame.items()
    )
    return Table("the data", tuple(map(str, frame.columns)), columns, decimal)
