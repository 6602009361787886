"""Splits that the user made: a JSON file, lists of rows, or a scikit-learn splitter."""

import json
from collections.abc import Iterable, Mapping
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.splits.splits import Splits, Strata
from jaxgeo.dataset.dataset import Sites
from jaxgeo.dataset.wording import some

_SHAPE = "a list of lists of held-out rows, such as [[0, 5], [3, 17, 20]]"


def read_splits_file(path: str | PathLike[str], buffered: bool) -> Any:
    """The lists in a JSON file, which may also be the output of an earlier `cv --json`."""
    try:
        content = json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise InputError(
            f"Cannot read the splits file {path}: {error.strerror}. Check the path."
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). It must hold {_SHAPE}.") from error
    if isinstance(content, dict) and content.get("buffers") and not buffered:
        raise InputError(
            f"The splits in {path} had buffers, and without them the scores would be optimistic. "
            "Pass the same --buffer again, or --buffer 0 to drop them."
        )
    return content.get("splits") if isinstance(content, dict) else content


def splits_of_rows(lists: Any, sites: Sites) -> Splits:
    """Turn lists of file rows into positions among the sites in use."""
    position = {row: index for index, row in enumerate(sites.rows.tolist())}
    last = len(sites.table) - 1
    held_out, dropped = [], set()
    items = _items(lists, "The splits are not a list")
    if items and all(map(_is_pair, items)):
        if len(position) <= last:
            raise InputError(
                f"Rows were dropped, so (train, test) pairs cannot be used. Give {_SHAPE}."
            )
        return _splits_of_pairs(items, len(position))
    for split, listed in enumerate(items):
        if sites.table.relabelled and hasattr(listed, "get_indexer"):
            raise InputError(
                f"Split {split} is a pandas index, and the data's index is not 0, 1, 2, …, so it "
                "is ambiguous whether it holds labels or positions. Splits hold positions: pass "
                "data.index.get_indexer(labels), or .to_numpy() if they are positions already."
            )
        named = _row_numbers(split, listed, last)
        dropped |= named - position.keys()
        kept = [position[row] for row in named if row in position]
        if named and not kept:
            raise InputError(
                f"Split {split} holds out only rows that were dropped from the data. Remove it."
            )
        held_out.append(np.array(kept, dtype=np.intp))
    if dropped:
        notify(
            f"Rows dropped from the data were also left out of the splits: {some(sorted(dropped))}."
        )
    return Splits.unbuffered(len(position), held_out)


def _is_pair(item: Any) -> bool:
    """As scikit-learn's splitters yield: the training rows, then the held-out ones."""
    pair = isinstance(item, tuple | list) and len(item) == 2
    return pair and all(isinstance(part, np.ndarray) and part.ndim == 1 for part in item)


def _items(value: Any, complaint: str) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"{complaint}. Give {_SHAPE}.")
    return list(value)


def _row_numbers(split: int, listed: Any, last: int) -> set[int]:
    named: set[int] = set()
    rows = _items(listed, f"Split {split} is not a list")
    if len(rows) == last + 1 and all(isinstance(row, bool | np.bool_) for row in rows):
        raise InputError(
            f"Split {split} is a mask, and it is ambiguous whether its true rows are held out or "
            "trained on. Pass np.flatnonzero(held_out)."
        )
    for row in rows:
        row = int(row) if isinstance(row, float) and row.is_integer() else row
        if isinstance(row, bool) or not isinstance(row, Integral):
            raise InputError(
                f"Split {split} holds {row!r:.40}, which is not a row number. Give {_SHAPE}."
            )
        if not 0 <= int(row) <= last:
            raise InputError(
                f"Split {split} names row {row}, but the data have rows 0 to {last}. "
                "Number the data rows from 0."
            )
        if row in named:
            raise InputError(f"Split {split} names row {row} twice. Name each row once.")
        named.add(int(row))
    return named


def splits_of_splitter(
    splitter: Any, coords: np.ndarray, y: np.ndarray | None, strata: Strata | None
) -> Splits:
    """Run `splitter.split(coords, y)`. Sites in neither of a split's sets become its buffer.

    Given strata, they are the classes in `y`, and the groups of a splitter that needs some.
    """
    attempts: list[tuple[Any, ...]] = [(y,)]
    if strata is not None:
        by_class = [(strata.labels,), (strata.labels, strata.labels)]
        stratifies = "stratified" in type(splitter).__name__.lower()
        attempts = by_class if stratifies else attempts + by_class
    for arguments in attempts:
        try:
            return _splits_of_pairs(splitter.split(coords, *arguments), len(coords))
        except InputError:
            raise
        except (ValueError, TypeError) as error:
            failure = error
    raise InputError(
        f"{type(splitter).__name__} could not split the {len(coords)} sites: {failure} "
        f"If it needs groups or classes, name their column in strata."
    ) from failure


def _splits_of_pairs(pairs: Iterable[tuple[np.ndarray, np.ndarray]], n: int) -> Splits:
    held_out, buffers = [], []
    for split, pair in enumerate(pairs):
        train, test = (np.flatnonzero(a) if np.asarray(a).dtype == bool else a for a in pair)
        used = np.sort(np.concatenate([train, test]))
        if (np.diff(used) == 0).any() or not np.isin(used, np.arange(n)).all():
            raise InputError(
                f"Split {split} of the splitter uses a site twice, or one outside 0 to {n - 1}. "
                f"Use a splitter that gives disjoint positions among the rows in use."
            )
        held_out.append(np.asarray(test))
        buffers.append(np.setdiff1d(np.arange(n), used, assume_unique=True))
    return Splits(n, tuple(held_out), tuple(buffers))
