"""Cross-validate models of the user's own."""

from collections.abc import Mapping
from dataclasses import asdict
from os import PathLike
from typing import Any

import numpy as np

from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.common.posterior import check_sampling
from jaxgeo.analyses.common.regressions import check_rankable
from jaxgeo.analyses.cv.custom_model import CustomModel
from jaxgeo.analyses.cv.errors import Layout
from jaxgeo.analyses.cv.holdout import Holdout
from jaxgeo.analyses.cv.method import (
    DEFAULT_SCORES,
    Scores,
)
from jaxgeo.analyses.cv.own_models import add_own, check_own
from jaxgeo.analyses.cv.ranking import choose_scores, holds_out_apart
from jaxgeo.analyses.cv.region import read_region
from jaxgeo.analyses.cv.result import CvResult
from jaxgeo.analyses.cv.scoring import MOST_LEFT_OUT, CrossValidation
from jaxgeo.analyses.cv.splitting import make_splits, needs_places
from jaxgeo.core.errors import InputError, check_count
from jaxgeo.dataset.coordinates import Coords
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.dataset.prepare import prepare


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
    groups: str | None = None,
    at: Any = None,
    window: Any = None,
    rank_by: str | None = None,
    estimator: str = "auto",
    scores: Scores = DEFAULT_SCORES,
    max_repairs: int | None = None,
    sampler: str = "auto",
    chains: int = 4,
    draws: int = 1000,
    seed: int = 0,
    precision: str = "auto",
    memory: str | None = None,
    crs: Any = None,
    intensity: Any = None,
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
            "block_size": block_size, "buffer": buffer, "groups": groups, "intensity": intensity,
        }  # fmt: skip
        spatial = any(each is not None for each in (coords, at, window)) or needs_places(**layout)
        dataset = _observations(
            data, response, coords=coords, distance=distance, crs=crs, spatial=spatial
        )
        region = read_region(dataset, at, window)
        made, split_settings = make_splits(
            dataset, holdout=holdout, splits_file=splits_file, folds=folds, seed=seed,
            region=region, most_left_out=MOST_LEFT_OUT, **layout,
        )  # fmt: skip
        named = _named(models)
        choice = choose_scores(scores, rank_by, apart=holds_out_apart(made, split_prior))
        method = choice.method(
            made, dataset.y, sampling, list(named), estimator=estimator, max_repairs=max_repairs
        )
        checked = {name: check_own(name, named[name], dataset, estimator) for name in named}
        check_rankable({name: each.discrete for name, each in checked.items()})

        validation = CrossValidation(
            Layout(dataset, made, region), dataset.response, method, choice.rank_by, seed
        )
        validation.check_sizes()
        for name, spec in named.items():
            add_own(validation, name, spec, checked[name])
        settings = {
            **dataset.settings(),
            "models": list(named),
            **split_settings,
            **validation.settings(),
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
    return dataset


def _named(models: Any) -> dict[str, CustomModel]:
    named = models if isinstance(models, Mapping) else {"custom": models}
    if not named or not all(isinstance(model, CustomModel) for model in named.values()):
        raise InputError(
            "models must be a jaxgeo.CustomModel, or a dict of them by name. To rank them with "
            "other models, use jaxgeo.cv."
        )
    return {str(name): model for name, model in named.items()}
