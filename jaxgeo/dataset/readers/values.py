"""Columns of Python values, as spreadsheets, JSON and data frames hold them."""

from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from jaxgeo.dataset.cells import exact_text

_NUMBERS = (Real, Decimal, np.bool_)


def cell_text(value: Any) -> str:
    if value is None or value is np.ma.masked:
        return ""
    if isinstance(value, bytes):
        if value[:1] in (b"\x00", b"\x01"):  # well-known binary
            return value.hex()
        return value.decode(errors="replace").strip()
    return exact_text(_float(value)) if isinstance(value, _NUMBERS) else str(value).strip()


def to_column(values: Iterable[Any]) -> np.ndarray:
    """Floats if every value is a number or None, and otherwise the text of each."""
    values = [None if value is np.ma.masked else value for value in values]
    if all(value is None or isinstance(value, _NUMBERS) for value in values):
        return np.array([np.nan if value is None else _float(value) for value in values])
    return np.array([cell_text(value) for value in values], dtype=object)


def _float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return np.inf
