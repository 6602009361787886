"""The models that a cross-validation compares: each kind, with each correlation and formula."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from jaxgeo.analyses.common.regressions import is_spatial
from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.core.splits.splits import Splits
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.dataset.wording import some

_MOST_SITES_FOR_GLG_BY_DEFAULT = 300


class Candidate(NamedTuple):
    name: str
    model: str
    dataset: Dataset
    correlation: Correlation

    def settings(self) -> dict[str, Any]:
        family = self.correlation.family if is_spatial(self.model) else None
        return {"model": self.model, "correlation": family, "formula": self.dataset.formula}


def names_in(what: str, given: str | Sequence[str]) -> list[str]:
    """The distinct names in a sequence, or in text with commas between them."""
    names = given.split(",") if isinstance(given, str) else given
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{what} must be a name or a list of names, not {given!r}.")
    if not (distinct := list(dict.fromkeys(filter(None, map(str.strip, names))))):
        raise InputError(f"{what} is empty. Give at least one name.")
    return distinct


def default_models(n: int) -> list[str]:
    if n <= _MOST_SITES_FOR_GLG_BY_DEFAULT:
        return ["gaussian", "student-t", "glg"]
    notify(f"With {n:,} sites the glg model is slow, so it is left out. --models can ask for it.")
    return ["gaussian", "student-t"]


def check_same_response(datasets: Sequence[Dataset]) -> None:
    first, *others = dict.fromkeys(dataset.response for dataset in datasets)
    if others:
        raise InputError(
            f"Cannot rank models of {first} against models of {others[0]}: scores of different or "
            "differently transformed responses are on different scales. Give every formula the "
            "same left side."
        )


def check_trends_are_trained(dataset: Dataset, splits: Splits) -> None:
    """Warn of splits whose training rows leave a coefficient to its prior alone."""
    basis, triangle = np.linalg.qr(dataset.design)
    blind, term = [], ""
    for split, parts in enumerate(zip(splits.held_out, splits.buffers, strict=True)):
        left_out = basis[np.concatenate(parts)]
        if (left_out**2).sum() > 0.999:  # a bound on the largest eigenvalue
            shares, directions = np.linalg.eigh(left_out.T @ left_out)
            if shares[-1] > 1 - 1e-8:
                lost = np.linalg.solve(triangle, directions[:, -1]) * np.linalg.norm(
                    triangle, axis=0
                )
                blind.append(split)
                term = dataset.terms[-1 - np.abs(lost[::-1]).round(6).argmax()]
    if blind:
        notify(
            f"The training rows of {len(blind)} of the splits (numbers {some(blind)}) say nothing "
            f"of a coefficient such as that of {term}, so its prior alone predicts there, and very "
            "vaguely. Merge rare classes, or drop the term."
        )


def candidates(
    models: Sequence[str], correlations: Sequence[Correlation], datasets: Sequence[Dataset]
) -> list[Candidate]:
    """Each is named by its model, and by its correlation and formula where those vary."""
    found = []
    for model, correlation, dataset in product(models, correlations, datasets):
        if not is_spatial(model) and correlation is not correlations[0]:
            continue
        parts = [model] + [correlation.family] * (len(correlations) > 1 and is_spatial(model))
        parts += [dataset.formula] * (len(datasets) > 1)
        found.append(Candidate(" / ".join(parts), model, dataset, correlation))
    return found
