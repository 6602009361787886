"""Cross-validate models of the user's own."""

from collections.abc import Mapping
from dataclasses import asdict
from os import PathLike
from typing import Any

import numpy as np

from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.common.posterior import check_sampling
from jaxgeo.analyses.common.regressions import check_rankable
from jaxgeo.analyses.cv.custom_model import Checked, CustomModel, check_model
from jaxgeo.analyses.cv.holdout import Holdout
from jaxgeo.analyses.cv.method import (
    DEFAULT_SCORES,
    Scores,
    make_method,
    method_settings,
    without_mahalanobis,
)
from jaxgeo.analyses.cv.result import CvResult
from jaxgeo.analyses.cv.scoring import CrossValidation
from jaxgeo.analyses.cv.splitting import make_splits, needs_places
from jaxgeo.core.errors import InputError, check_count, notify
from jaxgeo.dataset.coordinates import Coords
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.dataset.prepare import prepare
from jaxgeo.dataset.wording import rows_named


def cv_custom(
    data: Any,
    response: str | None = None,
    *,
    models: CustomModel | Mapping[str, CustomModel],
    coords: Coords = None,
    distance: str = "auto",
    split_prior: str | None = None,
    holdout: Holdout = None,
    splits: Any = None,
    splits_file: str | PathLike[str] | None = None,
    strata: str | None = None,
    folds: int | None = None,
    block_size: float | None = None,
    buffer: float | None = None,
    estimator: str = "auto",
    scores: Scores = DEFAULT_SCORES,
    max_repairs: int | None = None,
    sampler: str = "auto",
    chains: int = 4,
    draws: int = 1000,
    seed: int = 0,
    precision: str = "auto",
    memory: str | None = None,
) -> CvResult:
    """Score models that you write in JAX on many train/validation splits, and compare them.

    Args:
        data: the observations, as a vector; or a file's path or a table that holds them.
        response: their column in the table, or an expression such as `"log(zinc)"`.
        models: a `CustomModel`, or a dict of them by name.
        coords: needed only by the split priors and strata that depend on place.
        scores: as in `jaxgeo.cv`, but there is no `mahalanobis`.

    The other arguments are those of `jaxgeo.cv`, and the same ones give the same splits.
    """
    with analysis(precision, memory) as run:
        sampling = check_sampling(sampler, chains, draws)
        check_count("seed", seed, least=0)
        layout: dict[str, Any] = {
            "split_prior": split_prior, "splits": splits, "strata": strata,
            "block_size": block_size, "buffer": buffer,
        }  # fmt: skip
        spatial = coords is not None or needs_places(**layout)
        dataset = _observations(data, response, coords=coords, distance=distance, spatial=spatial)
        made, split_settings = make_splits(
            dataset, holdout=holdout, splits_file=splits_file, folds=folds, seed=seed, **layout
        )
        named = _named(models)
        method = make_method(
            made, dataset.y, sampling, estimator=estimator, max_repairs=max_repairs,
            scores=without_mahalanobis(scores, list(named)),
        )  # fmt: skip
        checked = {name: _checked(name, named[name], dataset.y, estimator) for name in named}
        check_rankable({name: each.discrete for name, each in checked.items()})

        validation = CrossValidation(made, dataset.rows, method, seed)
        for name, (model, given, _) in checked.items():
            entry: dict[str, Any] = {"model": "custom"}
            if given is not None and estimator != "mc":
                entry |= {"total_draws": given[0].pivots.size, "power": given[1]}
            validation.add(name, model, entry, given, repairable=named[name].log_prior is not None)
        settings = {
            **dataset.settings(),
            "models": list(named),
            **split_settings,
            **method_settings(method),
            **asdict(sampling),
            "seed": seed,
        }
        return run.result(
            CvResult, settings, validation.body(), dataset.arrays() | validation.arrays()
        )


def _observations(data: Any, response: str | None, **options: Any) -> Dataset:
    bare = response is None and not isinstance(data, str | PathLike | Mapping)
    if bare and not hasattr(data, "columns") and np.ndim(data) and np.shape(data)[1:] in ((), (1,)):
        if options["spatial"]:
            raise InputError("These splits need coordinates. Pass a table, and name its response.")
        data, response = {"observed": data}, "observed"
    dataset = prepare(data, response, **options)
    if dataset.terms != ("Intercept",):
        raise InputError("Give the response alone: covariates belong in your model's functions.")
    if (dropped := np.setdiff1d(np.arange(len(dataset.table)), dataset.rows)).size:
        raise InputError(
            f"Values are missing in {rows_named(dropped)}, and your functions must see the same "
            "rows as the splits. Remove incomplete rows before you build the model."
        )
    return dataset


def _named(models: Any) -> dict[str, CustomModel]:
    named = models if isinstance(models, Mapping) else {"custom": models}
    if not named or not all(isinstance(model, CustomModel) for model in named.values()):
        raise InputError(
            "models must be a jaxgeo.CustomModel, or a dict of them by name. For the built-in "
            "models, use jaxgeo.cv."
        )
    return {str(name): model for name, model in named.items()}


def _checked(name: str, spec: CustomModel, y: np.ndarray, estimator: str) -> Checked:
    try:
        if estimator == "mc" and spec.draws is not None:
            if spec.log_prior is None:
                raise InputError(
                    "the mc estimator refits every split. Give log_prior, or use auto."
                )
            notify(
                f"The mc estimator refits every split, so it does not score the draws of {name}."
            )
        return check_model(spec, y)
    except InputError as error:
        raise InputError(f"For {name}, {error}") from error.__cause__
