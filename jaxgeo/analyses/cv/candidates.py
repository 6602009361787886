"""The models that a cross-validation compares: each kind, with each correlation and formula."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from jaxgeo.analyses.common.parameters import make_correlation
from jaxgeo.analyses.common.regressions import is_spatial
from jaxgeo.analyses.cv.custom_model import CustomModel
from jaxgeo.analyses.cv.point_models import BASELINES, POINT_MODELS, REGRESSOR, is_regressor
from jaxgeo.core.errors import InputError, check_choice, notify
from jaxgeo.core.models.registry import MODELS
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.core.splits.splits import Splits
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.dataset.wording import some

_MOST_SITES_FOR_GLG_BY_DEFAULT = 300
CUSTOM = "custom"

Entry = tuple[str, Any]
"""A kind of model, and the user's own object if it is theirs."""


class Candidate(NamedTuple):
    name: str
    model: str
    dataset: Dataset
    correlation: Correlation
    own: Any = None

    def settings(self) -> dict[str, Any]:
        family = self.correlation.family if _has_correlation(self.model) else None
        bare = self.model in (*BASELINES, CUSTOM)
        formula = f"{self.dataset.response} ~ 1" if bare else self.dataset.formula
        return {"model": self.model, "correlation": family, "formula": formula}


def _has_correlation(kind: str) -> bool:
    return kind in MODELS and is_spatial(kind)


def is_point(kind: str) -> bool:
    """Whether it predicts a value, and no distribution."""
    return kind in (*POINT_MODELS, REGRESSOR)


def names_in(what: str, given: str | Sequence[str]) -> list[str]:
    """The distinct names in a sequence, or in text with commas between them."""
    names = given.split(",") if isinstance(given, str) else given
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{what} must be a name or a list of names, not {given!r}.")
    if not (distinct := list(dict.fromkeys(filter(None, map(str.strip, names))))):
        raise InputError(f"{what} is empty. Give at least one name.")
    return distinct


def _entry(model: Any) -> Entry:
    if isinstance(model, str):
        check_choice("model", model, [*MODELS, *POINT_MODELS])
        return model, None
    if isinstance(model, CustomModel) or is_regressor(model):
        return CUSTOM if isinstance(model, CustomModel) else REGRESSOR, model
    raise InputError(
        "models must be a name, a jaxgeo.CustomModel or a scikit-learn regressor such as Ridge(), "
        f"or a list or dict of those, not {model!r}."
    )


def labelled_models(models: Any) -> dict[str, Entry]:
    """By the keys of a dict, or else by name or class."""
    if isinstance(models, Mapping) and models:
        return {str(label): _entry(model) for label, model in models.items()}
    listed = models if isinstance(models, list | tuple) else [models]
    if all(isinstance(model, str) for model in listed):
        listed = names_in("models", models)
    found: dict[str, Entry] = {}
    for kind, own in map(_entry, listed):
        label = type(own).__name__ if kind == REGRESSOR else kind
        if found.setdefault(label, (kind, own))[1] is not own:
            raise InputError(f"Two models are called {label}. Pass a dict of labels and models.")
    return found


def correlations_of(
    dataset: Dataset, given: Any, fix: Mapping[str, float] | None, anisotropy: bool
) -> list[Correlation]:
    """From names or the user's functions. Functions that share a name are numbered."""
    listed = list(given) if isinstance(given, list | tuple) else [given]
    found: dict[str, Correlation] = {}
    for family in listed if any(map(callable, listed)) else names_in("correlation", given):
        made = make_correlation(dataset, family, fix, anisotropy)
        if callable(family) and made.family in found:
            made = replace(made, family=f"{made.family}-{len(found) + 1}")
        found[made.family] = made
    return list(found.values())


def default_models(n: int, estimator: str = "auto") -> list[str]:
    if estimator == "quadrature":
        return ["gaussian", "student-t"]
    if n <= _MOST_SITES_FOR_GLG_BY_DEFAULT:
        return ["gaussian", "student-t", "glg"]
    notify(f"With {n:,} sites the glg model is slow, so it is left out. --models can ask for it.")
    return ["gaussian", "student-t"]


def check_trends_are_trained(dataset: Dataset, splits: Splits) -> None:
    """Warn of splits whose training rows leave a coefficient to its prior alone."""
    basis, triangle = np.linalg.qr(dataset.design)
    blind, term = [], ""
    owners, sites = splits.left_out()
    leverage = np.bincount(owners, (basis**2).sum(1)[sites])  # a bound on the largest eigenvalue
    for split in np.flatnonzero(leverage > 0.999).tolist():
        left_out = basis[np.r_[splits.held_out[split], splits.buffers[split]]]
        shares, directions = np.linalg.eigh(left_out.T @ left_out)
        if shares[-1] > 1 - 1e-8:
            lost = np.linalg.solve(triangle, directions[:, -1]) * np.linalg.norm(triangle, axis=0)
            blind.append(split)
            term = dataset.terms[-1 - np.abs(lost[::-1]).round(6).argmax()]
    if blind:
        notify(
            f"The training rows of {len(blind)} of the splits (numbers {some(blind)}) say nothing "
            f"of a coefficient such as that of {term}, so its prior alone predicts there, and very "
            "vaguely. Merge rare classes, or drop the term."
        )


def candidates(
    models: Mapping[str, Entry], correlations: Sequence[Correlation], datasets: Sequence[Dataset]
) -> list[Candidate]:
    """Each is named by its label, and by its correlation and formula where those vary."""
    found: dict[str, Candidate] = {}
    several_responses = len({dataset.response for dataset in datasets}) > 1
    for (label, (kind, own)), correlation, dataset in product(
        models.items(), correlations, datasets
    ):
        parts = [label] + [correlation.family] * (len(correlations) > 1 and _has_correlation(kind))
        if kind in BASELINES:
            parts += [dataset.response] * several_responses
        elif kind != CUSTOM:
            parts += [dataset.formula] * (len(datasets) > 1)
        name = " / ".join(parts)
        found.setdefault(name, Candidate(name, kind, dataset, correlation, own))
    return list(found.values())
