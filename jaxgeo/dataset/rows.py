"""Take columns from a table, and keep the rows that are complete in all of them."""

from collections.abc import Iterable

import numpy as np

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.columns import Table
from jaxgeo.dataset.wording import quoted, rows_named, some

Use = tuple[str, bool]
"""A column's header, and whether it is wanted as labels instead of numbers."""

_NINES = [10.0**digits - 1 for digits in range(2, 10)]
_DECIMAL_NINES = [whole + part for whole in _NINES[:4] for part in (0.9, 0.99, 0.999)]
_INTEGER_LIMITS = [32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1]
_CODES = np.array([*_NINES, *_DECIMAL_NINES, *_INTEGER_LIMITS, 999.25, 8888], np.float32)
_HUGE = 1e20
LARGEST = 1e150


class NoCompleteRow(InputError):
    pass


def complete_rows(
    table: Table, numbers: Iterable[str], covariates: Iterable[Use] = ()
) -> tuple[dict[Use, np.ndarray], np.ndarray]:
    """The columns on their complete rows, and the numbers of those rows."""
    values = {(name, False): table.numbers(name) for name in numbers}
    for name, as_labels in covariates:
        remedy = f" If the column holds classes, write C({name})."
        values[name, as_labels] = table.labels(name) if as_labels else table.numbers(name, remedy)
    gaps = {use: column == "" if use[1] else np.isnan(column) for use, column in values.items()}
    dropped = np.any(list(gaps.values()), axis=0)
    culprits = some([name for (name, _), gap in gaps.items() if gap.any()])
    if dropped.all():
        raise NoCompleteRow(
            f"No row of {table.source} is complete: values are missing in {culprits}. "
            "Fill them in, or use other columns."
        )
    if dropped.any():
        notify(
            f"Dropped {dropped.sum():,} of {len(table):,} rows of {table.source} for missing "
            f"values in {culprits}: {rows_named(np.flatnonzero(dropped))}."
        )
    rows = np.flatnonzero(~dropped)
    values = {use: column[rows] for use, column in values.items()}
    for (name, as_labels), column in values.items():
        if not as_labels:
            _refuse_infinite(name, column, rows)
            _warn_of_codes(name, column, rows)
    return values, rows


def _refuse_infinite(name: str, column: np.ndarray, rows: np.ndarray) -> None:
    if (bad := np.abs(column) > LARGEST).any():
        cause = "infinite" if np.isinf(column[bad][0]) else "too large to compute with"
        raise InputError(
            f"Column {quoted(name)} is {cause} in {rows_named(rows[bad])}. Correct the value, or "
            "leave the cell empty."
        )


def _warn_of_codes(name: str, column: np.ndarray, rows: np.ndarray) -> None:
    """Warn of values such as -9999 that stand well apart from the rest of their column."""
    size = np.minimum(np.abs(column), _HUGE).astype(np.float32)  # Codes often pass through float32.
    suspect = np.isin(size, _CODES) | (size >= np.float32(_HUGE))
    rest = column[~suspect]
    if not suspect.any() or not rest.size:
        return
    low, high = rest.min(), rest.max()
    for code in np.unique(column[suspect])[:5]:
        gap = max(low - code, code - high)
        far = gap > (high - low) and abs(code) > 2 * min(abs(low), abs(high))
        if far or code < 0 <= low or (code <= -999 and gap > 0.1 * (high - low)):
            short = 1e38 > abs(code) >= _HUGE or code % 1
            text = str(np.float32(code)) if short else f"{code:.10g}"
            notify(
                f"Column {quoted(name)} has {text} in {rows_named(rows[column == code])}, "
                "which looks like a code for a missing value. It was used as a number; if it is a "
                f"code, pass --missing={text}."
            )
