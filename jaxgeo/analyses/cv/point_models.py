"""Candidates with no predictive distribution: two baselines, and scikit-learn's regressors."""

import copy
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxgeo.core.errors import InputError
from jaxgeo.core.estimators.reducer import Outcome, Sites, batch_count
from jaxgeo.core.geostat.interpolation import inverse_distance
from jaxgeo.core.inference.convergence import Convergence
from jaxgeo.core.progress import announce
from jaxgeo.core.splits.splits import Splits
from jaxgeo.dataset.dataset import Dataset, Targets
from jaxgeo.engine.validation.estimators import Estimates, Method
from jaxgeo.engine.validation.scored_sets import ScoredSets

BASELINES = ("mean", "idw")
POINT_MODELS = (*BASELINES, "random-forest")
REGRESSOR = "regressor"
_MOST_SITES_ALL_IN_IDW, _IDW_NEIGHBOURS = 5000, 64

Predict = Callable[[np.ndarray, Dataset | Targets, np.ndarray], Float[np.ndarray, " m"]]
"""From the training sites of a dataset, to the response at some of the targets."""


def is_regressor(model: Any) -> bool:
    return not isinstance(model, type) and hasattr(model, "fit") and hasattr(model, "predict")


def point_model(kind: str, dataset: Dataset, seed: int, regressor: Any = None) -> Predict:
    if dataset.offset is not None:
        raise InputError(f"The {kind} candidate takes no offset(). Leave out one or the other.")
    if kind == "mean":
        return lambda training, _, wanted: np.full(len(wanted), dataset.y[training].mean())
    if kind != "idw":
        return _regression(_forest() if regressor is None else regressor, dataset, seed)
    points, few = dataset.points, len(dataset.y) <= _MOST_SITES_ALL_IN_IDW

    def weighted(
        training: np.ndarray, targets: Dataset | Targets, wanted: np.ndarray
    ) -> np.ndarray:
        nearest = None if few else min(_IDW_NEIGHBOURS, len(training))
        return inverse_distance(
            points[training],
            dataset.y[training],
            targets.points[wanted],
            2,
            nearest,
            dataset.radius,
        )

    return weighted


def _forest() -> Any:
    try:
        from sklearn.ensemble import RandomForestRegressor
    except ImportError:
        raise InputError("random-forest needs scikit-learn: pip install scikit-learn.") from None
    return RandomForestRegressor()


def _fresh(regressor: Any, seed: int) -> Any:
    """An unfitted copy, in which the seed decides whatever was left to chance."""
    if not hasattr(regressor, "get_params"):
        return copy.deepcopy(regressor)
    from sklearn.base import clone

    unset = [name for name, value in regressor.get_params().items() if value is None]
    seeds = {name: seed % 2**32 for name in unset if name.rpartition("__")[2] == "random_state"}
    return clone(regressor).set_params(**seeds)


def _regression(regressor: Any, dataset: Dataset, seed: int) -> Predict:
    """Its features are a data frame of the formula's terms, and then the coordinates."""
    import pandas as pd

    def features(sites: Dataset | Targets, rows: np.ndarray) -> pd.DataFrame:
        columns = dict(zip(dataset.terms, sites.design[rows].T, strict=True))
        columns |= dict(zip(dataset.coord_names, sites.coords[rows].T, strict=True))
        return pd.DataFrame(columns).drop(columns="Intercept", errors="ignore")

    def predict(training: np.ndarray, targets: Dataset | Targets, wanted: np.ndarray) -> np.ndarray:
        try:
            fitted = _fresh(regressor, seed)
            fitted.fit(features(dataset, training), dataset.y[training])
            return np.asarray(fitted.predict(features(targets, wanted)), float).reshape(len(wanted))
        except (ValueError, TypeError, LookupError) as error:
            raise InputError(
                f"{type(regressor).__name__} failed on {len(training)} training rows of "
                f"{', '.join(features(dataset, training))}: {error}"
            ) from error

    return predict


def point_estimates(
    errors_of: Callable[[np.ndarray, np.ndarray], np.ndarray],
    splits: Splits,
    sets: ScoredSets,
    method: Method,
) -> Estimates:
    """The `mse` and `mae` of every scored set. Whatever needs a distribution is NaN."""
    started, found = time.perf_counter(), []
    for split, held in enumerate(splits.held_out):
        announce("fitting", split, len(splits))
        found.append(errors_of(splits.training(split), held))
    count, k = len(sets.split), sets.sizes.max()
    errors, rows = np.zeros((count, k)), np.asarray(sets.slots.rows)
    for index, (split, size) in enumerate(zip(sets.split, sets.sizes, strict=True)):
        errors[index, -size:] = found[split][
            splits.held_out[split].searchsorted(rows[index, -size:])
        ]
    means = [(np.abs(errors) ** power).sum(1) / sets.sizes for power in (2, 1)]
    values, unknown = np.column_stack([np.full(count, np.nan), *means]), np.full((count, k), np.nan)
    unchecked = np.full((count, 2), np.nan)
    batches = batch_count(method.sampling.chains, method.sampling.draws)
    outcomes = Outcome(
        values, np.zeros((count, 3, batches)), np.nan * values, unchecked, unchecked,
        np.zeros(count), Sites(errors, unknown, unknown, unknown),
    )  # fmt: skip
    seconds = {"total": time.perf_counter() - started}
    return Estimates(
        outcomes, outcomes, None, "none", Convergence(np.nan, np.nan), 0, [], [], [], seconds
    )
