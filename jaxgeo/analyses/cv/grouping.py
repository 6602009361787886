"""The option that says which rows are held out together."""

from typing import Any

import numpy as np

from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.splits.groups import joined, trains_on_mates, without_mates
from jaxgeo.core.splits.splits import FEWEST_TRAINING_SITES, Splits
from jaxgeo.dataset.dataset import Sites


def is_site(groups: Any) -> bool:
    return isinstance(groups, str) and groups.strip().lower() == "site"


def make_groups(dataset: Sites, rule: str) -> np.ndarray:
    if not isinstance(rule, str):
        raise InputError("groups must be 'site' or the name of a column.")
    if not is_site(rule):
        labels = np.unique(dataset.column(rule), return_inverse=True)[1]
    else:
        labels = dataset.places()
        if dataset.table.matches(rule):  # Rows go together if either reading says so.
            named = np.unique(dataset.column(rule), return_inverse=True)[1]
            labels = joined(labels, named)
    if (count := labels.max() + 1) <= FEWEST_TRAINING_SITES:
        raise InputError(
            f"--groups {rule} makes only {count} group{'s' * int(count > 1)}, and cross-validation "
            f"needs {FEWEST_TRAINING_SITES + 1}. Choose a column with more distinct values."
        )
    return labels


def with_groups(splitter: Any, groups: np.ndarray) -> Any:
    """The splitter, under its own name, passed these groups whatever else it is offered."""

    def split(_: Any, coords: np.ndarray, y: Any = None, *__: Any, **___: Any) -> Any:
        return splitter.split(coords, y, groups)

    return type(type(splitter).__name__, (), {"split": split})()


def kept_whole(splits: Splits, groups: np.ndarray) -> Splits:
    if not trains_on_mates(splits, groups):
        return splits
    notify(
        "Some splits hold out part of a group. Its other rows are neither trained on nor scored."
    )
    return without_mates(splits, groups)
