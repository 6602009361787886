"""Which model predicts best: Bayesian cross-validation."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.common.posterior import Bayes, fixed_for
from jaxgeo.analyses.common.regressions import data_options, is_linked
from jaxgeo.analyses.cv.candidates import (
    CUSTOM,
    Entry,
    candidates,
    check_trends_are_trained,
    correlations_of,
    default_models,
    is_point,
    labelled_models,
)
from jaxgeo.analyses.cv.errors import Layout
from jaxgeo.analyses.cv.holdout import Holdout
from jaxgeo.analyses.cv.learning_curve import curve_splits
from jaxgeo.analyses.cv.lineup import Lineup
from jaxgeo.analyses.cv.method import (
    DEFAULT_SCORES,
    Scores,
)
from jaxgeo.analyses.cv.ranking import choose_scores, holds_out_apart
from jaxgeo.analyses.cv.raw_scale import raw_scales
from jaxgeo.analyses.cv.region import read_region
from jaxgeo.analyses.cv.result import CvResult
from jaxgeo.analyses.cv.scoring import MOST_LEFT_OUT, CrossValidation
from jaxgeo.analyses.cv.splitting import make_splits, needs_places
from jaxgeo.core.models.registry import MODELS
from jaxgeo.core.models.user_priors import PriorChoice
from jaxgeo.dataset.coordinates import Coords
from jaxgeo.dataset.prepare import prepare_many


def cv(
    data: Any,
    formula: str | Sequence[str] | None = None,
    *,
    models: Any = None,
    trials: str | None = None,
    coords: Coords = None,
    distance: str = "auto",
    correlation: Any = "exponential",
    anisotropy: bool = False,
    priors: PriorChoice = "scaled",
    fix: Mapping[str, float] | None = None,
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
    learning_curve: bool = False,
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
    crs: Any = None,
    raster: Any = None,
    intensity: Any = None,
) -> CvResult:
    """Score spatial models on many train/validation splits, and compare them.

    Every model, with every correlation and formula, sees the same splits.

    Args:
        data: a file's path, or a table in memory.
        formula: such as `"log(zinc) ~ sqrt(dist)"`, or several. If their left sides differ,
            all are scored on the scale of the one column that those transform.
        models: of `gaussian`, `student-t` and `glg`. By default all three, up to 300 sites.
            Also `poisson`, `negative-binomial`, `binomial` and `gamma`.
            With no space, and so no need of coordinates,
            `independent-` and then `gaussian`, `student-t`, `gamma`, `poisson` or `binomial`.
            With no predictive distribution, `idw`, `mean` and `random-forest`. A list, or a dict
            by label, may also hold scikit-learn regressors and `CustomModel`s.
        trials: the column of a binomial model's trials. Without it the response is 0 or 1.
        coords: the two coordinate columns; found by their usual names if left out.
        distance: `euclidean`, `geographic`, or `auto` to go by the columns' names.
        correlation: of `exponential`, `gaussian`, `spherical`, `matern` and `cauchy`, or JAX
            functions of the scaled distance.
        anisotropy: estimate how the range depends on direction.
        priors: `scaled`, which no change of units affects, `paper`, or a dict of priors in the
            data's units.
        fix: parameters to hold at a value, in the units of the data.
        split_prior: `uniform` (the default), `distance`, `stratified`, `loo`, `kfold`, `block`,
            `buffer` or `intensity`; or, matched to a map, `nndm` or `knndm`.
        holdout: a count of sites, or a share such as `"25%"`. By default 10%, and at most 20.
        splits: how many; or lists of held-out rows; or a scikit-learn splitter.
        splits_file: a JSON list of lists of held-out rows.
        strata: `quadrants`, `kmeans:K`, `wombling:K` or a column. Each gets scores of its own.
        folds: of the `kfold` and `block` priors, whose blocks have the side `block_size`.
        buffer: train on no site this near to a held-out one.
        groups: a column, or `site`. Rows that share a value, or a place, are held out together.
        at: the points where a map is wanted. The result then gives the error expected over them.
        window: instead, the map's outline: XMIN,XMAX,YMIN,YMAX, a polygon, or `hull`. It is
            also the region that the sites of a `preferential` model were chosen from.
        rank_by: the score of the verdict. By default `log_score`; `mse` if a candidate has no
            predictive distribution; `site_log_score` for matched splits of several sites.
        learning_curve: also score every candidate with 5% to 50% of the sites held out.
        estimator: `quadrature` integrates `gaussian` and `student-t` over nodes, `sir` reweights
            a few tempered chains for all splits, and `mc` refits each split. `auto` is quadrature
            where it applies and no `sampler` is named, and otherwise `sir` with repairs.
        scores: names of scores, or JAX functions r(y_rep, y_V). `log_score` is always included.
        weights: `integrated` over the held-out rows' latent variables, or the `paper`'s.
        max_repairs: most refits that `auto` runs for each model; the splits left are unreliable.
        sampler: `auto`, `nuts` or `rwmh`.
        draws: kept from each chain. By default 1,000, or 250 for Vecchia beyond 1,000 sites.
        approximation: `exact`, `vecchia`, `vecchia:M` for M neighbours, or `auto`.
        precision: `float64`, `float32`, or `auto` for the best that the device has.
        memory: a budget such as `"4GiB"`. By default 2 GiB on a CPU.
        crs, raster: as in `read_table`.
        intensity: a result of `pattern` with a trend, or its folder. The `intensity` prior then
            holds out each site in proportion to one over that fitted intensity.
    """
    with analysis(precision, memory) as run:
        formulas: list[Any] = (
            list(dict.fromkeys(formula)) if isinstance(formula, list | tuple) else [formula]
        )
        labelled = labelled_models("gaussian" if models is None else models)
        places = any(each is not None for each in (coords, at, window))
        places |= needs_places(split_prior, splits, strata, block_size, buffer, groups, intensity)
        places |= any(is_point(kind) and kind != "mean" for kind, _ in labelled.values())
        needs = data_options(_built_in(labelled), trials, places)
        datasets = prepare_many(
            data, formulas, coords=coords, distance=distance, crs=crs, raster=raster, **needs
        )
        dataset, n, scales = datasets[0], len(datasets[0].y), raw_scales(datasets)
        labelled = labelled_models(default_models(n, estimator)) if models is None else labelled
        kinds = _built_in(labelled)
        bayes = Bayes.of(
            n, kinds, priors=priors, sampler=sampler, chains=chains, draws=draws, seed=seed,
            approximation=approximation, known=MODELS,
            window=window if "preferential" in kinds else None,
            propagate=estimator in ("auto", "quadrature") and weights == "integrated",
        )  # fmt: skip
        correlations = correlations_of(dataset, correlation, fix, anisotropy)
        fixed = fixed_for(fix, kinds, correlations, priors)
        entries = candidates(labelled, correlations, datasets)
        points = [entry.name for entry in entries if is_point(entry.model)]
        modelled = {entry.model for entry in entries if not is_point(entry.model)}
        # Vecchia's approximation takes splits of any size.
        limited = modelled - ({"gaussian", "student-t"} if bayes.neighbours else set())
        surveyed = at is not None and "preferential" in kinds  # The window is then the model's.
        region = read_region(dataset, at, None if surveyed else window)
        made, split_settings = make_splits(
            dataset, split_prior=split_prior, holdout=holdout, splits=splits, strata=strata,
            splits_file=splits_file, folds=folds, block_size=block_size, buffer=buffer, seed=seed,
            groups=groups, region=region, most_left_out=MOST_LEFT_OUT if limited else None,
            intensity=intensity,
        )  # fmt: skip
        choice = choose_scores(
            scores, rank_by, apart=holds_out_apart(made, split_prior), points=points,
            modelled=bool(modelled), transformed=bool(scales),
        )  # fmt: skip
        lacking = [kind for kind, _ in labelled.values() if kind == CUSTOM or is_linked(kind)]
        method = choice.method(
            made, dataset.y, bayes.sampling, lacking, estimator=estimator, weights=weights,
            max_repairs=max_repairs,
        )  # fmt: skip
        raw = next(iter(scales.values()), None)
        response = dataset.response if raw is None else raw.transformation.column
        curve = curve_splits(made, seed) if learning_curve else ()
        layout = Layout(dataset, made, region)
        validation = CrossValidation(layout, response, method, choice.rank_by, seed, curve)
        if limited:
            validation.check_sizes()
        for each in datasets if kinds else ():
            check_trends_are_trained(each, made)
        Lineup(entries, scales, fixed, bayes, trials).score(validation)
        settings = {
            **dataset.settings(),
            "formulas": [each.formula for each in datasets],
            "models": list(labelled),
            "trials": trials,
            "correlation": ",".join(each.family for each in correlations),
            "anisotropy": anisotropy,
            "fix": fixed,
            **split_settings,
            **validation.settings(),
            **bayes.settings(),
        }
        arrays = dataset.arrays() | validation.arrays() | ({"y": raw.values} if raw else {})
        return run.result(CvResult, settings, validation.body(), arrays)


def _built_in(labelled: Mapping[str, Entry]) -> list[str]:
    """The Bayesian models among the candidates."""
    return list(dict.fromkeys(kind for kind, _ in labelled.values() if kind in MODELS))
