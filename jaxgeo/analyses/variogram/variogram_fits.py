"""The models that `variogram` fits, and what to know about each fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxgeo.analyses.common.parameters import check_fixed, correlation_names, make_correlation
from jaxgeo.core.errors import check_choice, notify
from jaxgeo.core.geostat.least_squares import Bins, VariogramFit, fit_variogram, semivariance
from jaxgeo.core.geostat.variogram import Variogram
from jaxgeo.core.spatial.correlation import FAMILIES, Correlation
from jaxgeo.dataset.dataset import Dataset

Models = dict[str, Correlation | None]
"""By name; the linear model has no correlation."""

_CURVE_POINTS = 401


def _fixable(model: Correlation | None) -> set[str]:
    return {"nugget"} if model is None else {"nugget", "sill", *correlation_names(model)}


def choose_models(
    dataset: Dataset, names: str | Sequence[str], fix: Mapping[str, float] | None
) -> tuple[Models, dict[str, float]]:
    """The named models, and the checked values that are fixed in them."""
    models: Models = {}
    for name in map(str.strip, names.split(",")) if isinstance(names, str) else names:
        check_choice("correlation", name, (*FAMILIES, "linear"))
        models[name] = None if name == "linear" else make_correlation(dataset, name, fix, False)
    return models, check_fixed(fix, set().union(*map(_fixable, models.values())))


def fit_models(
    models: Models, variogram: Variogram, weights: str, fixed: Mapping[str, float]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Each model's parameters and objective, best first, and its curve for plots."""
    filled = variogram.pairs > 0
    pairs, distance, gamma = (column[filled] for column in variogram[:3])
    bins = Bins(distance, gamma, pairs / distance**2 if weights == "distance" else pairs)
    lags = np.linspace(1e-6, 1.05, _CURVE_POINTS) * distance.max()
    fits, curves = {}, {"curve_distance": lags}
    for name, model in models.items():
        free = len(_fixable(model) - set(fixed)) + (model is None)
        if len(distance) < free:
            notify(f"The {name} model is not fitted: it needs {free} bins that hold pairs.")
            continue
        fit = fit_variogram(model, bins, fixed)
        _notify_limits(name, fit)
        fits[name] = {**fit.parameters, "objective": fit.objective}
        curves[f"curve_{name}"] = semivariance(model, lags, fit.parameters)
    return dict(sorted(fits.items(), key=lambda item: item[1]["objective"])), curves


def _notify_limits(name: str, fit: VariogramFit) -> None:
    if fit.parameters.get("sill") == 0:
        notify(f"The {name} fit is a pure nugget, so its range means nothing.")
    elif "range" in fit.at_limit:
        notify(
            f"The bins do not determine the {name} fit's range, which is at the limit of the "
            "search: the variogram is flat, or never levels off. Try other --bins, a trend in "
            "the formula, or --correlation linear."
        )
    elif "smoothness" in fit.at_limit:
        notify(
            f"The {name} fit's smoothness is at its limit, {fit.parameters['smoothness']:.3g}. "
            "Choose one with --fix smoothness=VALUE."
        )
