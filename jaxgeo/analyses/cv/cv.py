"""Which model predicts best: Bayesian cross-validation."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.common.parameters import make_correlation
from jaxgeo.analyses.common.posterior import EVERY_MODEL, Bayes, build_any, fixed_for
from jaxgeo.analyses.common.regressions import data_options, is_linked
from jaxgeo.analyses.cv.candidates import (
    Candidate,
    candidates,
    check_same_response,
    check_trends_are_trained,
    default_models,
    names_in,
)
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
from jaxgeo.core.models.interface import Model
from jaxgeo.dataset.coordinates import Coords
from jaxgeo.dataset.prepare import prepare_many


def cv(
    data: Any,
    formula: str | Sequence[str] | None = None,
    *,
    models: str | Sequence[str] | None = None,
    trials: str | None = None,
    coords: Coords = None,
    distance: str = "auto",
    correlation: str | Sequence[str] = "exponential",
    anisotropy: bool = False,
    priors: str = "scaled",
    fix: Mapping[str, float] | None = None,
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
    weights: str = "integrated",
    max_repairs: int | None = None,
    sampler: str = "auto",
    chains: int = 4,
    draws: int | None = None,
    seed: int = 0,
    approximation: str = "auto",
    precision: str = "auto",
    memory: str | None = None,
) -> CvResult:
    """Score spatial models on many train/validation splits, and compare them.

    Every model, with every correlation and formula, sees the same splits.

    Args:
        data: a file's path, or a table in memory.
        formula: such as `"log(zinc) ~ sqrt(dist)"`, or several with the same left side.
        models: of `gaussian`, `student-t` and `glg`. By default all three, up to 300 sites.
            For counts, `poisson` and `binomial`. With no space, and so no need of coordinates,
            `independent-` and then `gaussian`, `student-t`, `gamma`, `poisson` or `binomial`.
        trials: the column of a binomial model's trials. Without it the response is 0 or 1.
        coords: the two coordinate columns; found by their usual names if left out.
        distance: `euclidean`, `geographic`, or `auto` to go by the columns' names.
        correlation: of `exponential`, `gaussian`, `spherical`, `matern` and `cauchy`.
        anisotropy: estimate how the range depends on direction.
        priors: `scaled`, which no change of units affects, or `paper`.
        fix: parameters to hold at a value, in the units of the data.
        split_prior: `uniform` (the default), `distance`, `stratified`, `loo`, `kfold`, `block`,
            `buffer` or `intensity`.
        holdout: a count of sites, or a share such as `"25%"`. By default 10%, and at most 20.
        splits: how many; or lists of held-out rows; or a scikit-learn splitter.
        splits_file: a JSON list of lists of held-out rows.
        strata: `quadrants`, `kmeans:K` or a column. Each stratum gets scores of its own.
        folds: of the `kfold` and `block` priors, whose blocks have the side `block_size`.
        buffer: train on no site this near to a held-out one.
        estimator: `sir` reweights a few tempered chains for all splits, `mc` refits each split,
            and `auto` is `sir` with a repair of each split that it cannot vouch for.
        scores: names of scores, or JAX functions r(y_rep, y_V). `log_score` is always included.
        weights: `integrated` over the held-out rows' latent variables, or the `paper`'s.
        max_repairs: most refits that `auto` runs for each model; the splits left are unreliable.
        sampler: `auto`, `nuts` or `rwmh`.
        draws: kept from each chain. By default 1,000, or 250 for Vecchia beyond 1,000 sites.
        approximation: `exact`, `vecchia`, `vecchia:M` for M neighbours, or `auto`.
        precision: `float64`, `float32`, or `auto` for the best that the device has.
        memory: a budget such as `"4GiB"`. By default 2 GiB on a CPU.
    """
    with analysis(precision, memory) as run:
        formulas: list[Any] = (
            list(dict.fromkeys(formula)) if isinstance(formula, list | tuple) else [formula]
        )
        kinds = ["gaussian"] if models is None else names_in("models", models)
        places = coords is not None or needs_places(split_prior, splits, strata, block_size, buffer)
        needs = data_options(kinds, trials, places)
        datasets = prepare_many(data, formulas, coords=coords, distance=distance, **needs)
        check_same_response(datasets)
        dataset, n = datasets[0], len(datasets[0].y)
        kinds = default_models(n) if models is None else kinds
        bayes = Bayes.of(
            n, kinds, priors=priors, sampler=sampler, chains=chains, draws=draws, seed=seed,
            approximation=approximation, known=EVERY_MODEL,
        )  # fmt: skip
        families = names_in("correlation", correlation)
        correlations = [make_correlation(dataset, name, fix, anisotropy) for name in families]
        fixed = fixed_for(fix, kinds, correlations)
        made, split_settings = make_splits(
            dataset, split_prior=split_prior, holdout=holdout, splits=splits, strata=strata,
            splits_file=splits_file, folds=folds, block_size=block_size, buffer=buffer, seed=seed,
        )  # fmt: skip
        scores = without_mahalanobis(scores, list(filter(is_linked, kinds)))
        method = make_method(
            made, dataset.y, bayes.sampling, estimator=estimator, scores=scores, weights=weights,
            max_repairs=max_repairs,
        )  # fmt: skip

        validation = CrossValidation(made, dataset.rows, method, seed)
        for each in datasets:
            check_trends_are_trained(each, made)
        entries = candidates(kinds, correlations, datasets)

        def build(entry: Candidate) -> Model:
            return build_any(entry.model, entry.dataset, entry.correlation, fixed, bayes, trials)[0]

        # Any refusal comes before the work starts, yet only one model is in memory at a time.
        for entry in entries[1:]:
            build(entry)
        for entry in entries:
            validation.add(entry.name, build(entry), entry.settings())
        settings = {
            **dataset.settings(),
            "formulas": [each.formula for each in datasets],
            "models": kinds,
            "trials": trials,
            "correlation": ",".join(families),
            "anisotropy": anisotropy,
            "fix": fixed,
            **split_settings,
            **method_settings(method),
            **bayes.settings(),
        }
        return run.result(
            CvResult, settings, validation.body(), dataset.arrays() | validation.arrays()
        )
