"""Prediction at new sites: Bayesian, classical, or by a baseline interpolator."""

import ast
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.common.likelihood_fit import METHODS, approximation_settings
from jaxgeo.analyses.common.parameters import make_correlation
from jaxgeo.analyses.common.posterior import Bayes, fixed_for
from jaxgeo.analyses.common.regressions import data_options
from jaxgeo.analyses.krige.baselines import BASELINES, interpolate
from jaxgeo.analyses.krige.bayesian_kriging import krige_bayesian
from jaxgeo.analyses.krige.classical_kriging import krige_classically
from jaxgeo.analyses.krige.from_cv import following_cv
from jaxgeo.analyses.krige.kriging_task import Task
from jaxgeo.analyses.krige.large_rasters import in_strips
from jaxgeo.analyses.krige.predictions import Columns, Report
from jaxgeo.analyses.krige.result import KrigeResult
from jaxgeo.analyses.krige.targets import DEFAULT_GRID, block_sides, grid_targets
from jaxgeo.core.errors import InputError, check_choice, check_count, notify
from jaxgeo.core.models.registry import MODELS
from jaxgeo.core.models.user_priors import PriorChoice, split_priors
from jaxgeo.core.random import host_rng
from jaxgeo.dataset.dataset import Dataset, Targets
from jaxgeo.dataset.prepare import prepare

Numbers = float | str | Sequence[float]

_MODELLED = ("bayes", *METHODS)
_METHODS_THAT_TAKE = {
    "model": ("bayes",),
    "prior": ("bayes",),
    "approximation": _MODELLED,
    "mean": METHODS,
    "power": ("idw",),
    "neighbours": (*_MODELLED, "idw", "spline"),
    "leave-one-out": (*METHODS, *BASELINES),
    **dict.fromkeys(("fix", "anisotropy", "signal", "block", "exceed", "simulations"), _MODELLED),
}
_CONFLICTS = {
    "at": ("grid",),
    "leave-one-out": ("at", "grid", "block", "signal", "simulations"),
    "simulations": ("block", "neighbours"),
}
_INVERSE_LINKS: dict[str | None, Any] = {"log": np.exp, "logit": expit}
_EXPECTATIONS = {
    "counts": "expected count",
    "successes": "probability",
    "positive": "expected value",
}
_TECHNIQUES = {
    "idw": "Inverse-distance weighting",
    "linear": "Linear interpolation",
    "spline": "Thin-plate spline",
}


@in_strips
@following_cv
def krige(
    data: Any,
    formula: str | None = None,
    *,
    coords: str | Sequence[str] | None = None,
    distance: str = "auto",
    at: Any = None,
    grid: Numbers | None = None,
    leave_one_out: bool = False,
    method: str = "bayes",
    model: str = "gaussian",
    trials: str | None = None,
    correlation: str | Callable[..., Any] = "exponential",
    anisotropy: bool = False,
    fix: Mapping[str, float] | None = None,
    mean: float | None = None,
    neighbours: int | None = None,
    block: Numbers | None = None,
    power: float = 2.0,
    signal: bool = False,
    quantiles: Numbers = (0.025, 0.975),
    exceed: Numbers = (),
    simulations: int = 0,
    priors: PriorChoice = "scaled",
    sampler: str = "auto",
    chains: int = 4,
    draws: int | None = None,
    seed: int = 0,
    approximation: str = "auto",
    precision: str = "auto",
    memory: str | None = None,
    crs: Any = None,
    raster: Any = None,
    window: Any = None,
    cv: Any = None,
    stack: bool = False,
) -> KrigeResult:
    """Predict the response at new sites, with its uncertainty.

    Args:
        at: a path or table with the targets' coordinates and covariates, or a raster, whose cells
            with data are the targets.
        grid: instead, the cells along the longer side of the sites' bounding box, or (nx, ny).
        leave_one_out: instead, predict each data site from the others.
        method: `bayes` averages over the posterior of `model`. `ml` and `reml` fit what `fix`
            leaves free, and then krige. `idw`, `linear` and `spline` are baselines.
        model: `gaussian`, `student-t` or `glg`; or `poisson`, `negative-binomial`, `gamma` or
            `binomial`, which predict the expected value or the probability.
        mean: the known mean of simple kriging, on the formula's scale.
        neighbours: use only this many nearest sites for each target.
        block: predict means over blocks of this width, or (width, height).
        power: of the distance, in inverse-distance weighting.
        signal: predict the signal, without the nugget, and not a new observation.
        exceed: thresholds to give the probability of exceeding, on the data column's scale.
        simulations: the number of joint realisations, conditional on the data.
        approximation: beyond 5,300 sites, each target is kriged from 48 about it, or from 3M under
            `vecchia:M`. `exact` forbids that, and Vecchia's approximation in the fit.
        cv: a result of `jaxgeo.cv`, or its folder. Its winner gives the formula and the model.
        stack: with `cv`, predict with the mixture of its candidates under the stacking weights.
        crs, raster: as in `read_table`.
        window: for `preferential`, the region that the sites were chosen from, as in `pattern`.

    The other arguments are those of `jaxgeo.cv`.
    """
    check_choice("method", method, (*_MODELLED, *BASELINES))
    spatial = [name for name, kind in MODELS.items() if kind.spatial]
    check_choice("model", model, spatial)
    given = {"at": at, "grid": grid, "mean": mean, "neighbours": neighbours, "block": block}
    switches = {"leave-one-out": leave_one_out, "anisotropy": anisotropy, "signal": signal}
    switches |= {"model": model != "gaussian", "power": power != 2, "fix": bool(fix)}
    switches |= {"exceed": np.size(exceed) > 0, "simulations": simulations != 0}
    switches |= {"approximation": approximation not in ("auto", "exact")}
    switches |= {"prior": bool(split_priors(priors)[1])}
    _check_options(method, switches | {name: x is not None for name, x in given.items()})
    sides, rng = block_sides(block), host_rng(seed)
    if window is not None and model != "preferential":
        raise InputError("--window is for --model preferential. Choose that, or leave it out.")
    with analysis(precision, memory) as run:
        needs = data_options([model], trials, places=True)
        dataset = prepare(
            data, formula, coords=coords, distance=distance, crs=crs, raster=raster, **needs
        )
        back = _INVERSE_LINKS.get(MODELS[model].family.link, dataset.back_transform)
        report = Report.of(quantiles, exceed, simulations, back)
        targets = dataset if leave_one_out else _targets(dataset, at, grid, report)
        nearest = _neighbours(neighbours, len(dataset.y) - bool(leave_one_out))
        task = Task(dataset, targets, report, nearest, sides, not (signal or sides))
        if method in _MODELLED:
            task = task.approximated(approximation)
        task.check_size(method)
        settings = {**dataset.settings(), **_describe(task, method, model, mean), "seed": seed}
        body: dict[str, Any] = {"n": len(dataset.y)}
        if method in BASELINES:
            columns = interpolate(task, method, power)
            settings |= {"power": power} if method == "idw" else {}
        else:
            kernel = make_correlation(dataset, correlation, fix, anisotropy)
            fixed = fixed_for(fix, [model], [kernel], priors)
            if method == "bayes":
                bayes = Bayes.of(
                    len(dataset.y), [model], priors=priors, sampler=sampler, chains=chains,
                    draws=draws, seed=seed, approximation=approximation, known=spatial,
                    window=window,
                )  # fmt: skip
                columns, body["diagnostics"] = krige_bayesian(
                    task, model, kernel, fixed, bayes, trials, approximation
                )
                settings |= {"model": model, "trials": trials, **bayes.settings()}
            else:
                columns, found, vecchia = krige_classically(
                    task, kernel, fixed, method, mean, approximation, rng
                )
                body |= found
                settings |= approximation_settings(vecchia)
            settings |= {"correlation": kernel.family, "anisotropy": anisotropy, "fix": fixed}
            _notify_scale(task, columns)
        if leave_one_out:
            columns["residual"] = dataset.y - columns["mean"]
            body["rmse"] = np.sqrt(np.nanmean(columns["residual"] ** 2))
        return KrigeResult._of(run, settings, body, dataset, targets, columns)


def _check_options(method: str, given: Mapping[str, bool]) -> None:
    """An option that would be ignored is an error."""
    for name in filter(given.get, given):
        if method not in (methods := _METHODS_THAT_TAKE.get(name, (method,))):
            raise InputError(
                f"--{name} does not apply to --method {method}. Drop it, or choose a method from: "
                f"{', '.join(methods)}."
            )
        for other in filter(given.get, _CONFLICTS.get(name, ())):
            raise InputError(f"--{name} cannot be combined with --{other}. Drop one of them.")


def _targets(dataset: Dataset, at: Any, grid: Numbers | None, report: Report) -> Targets:
    if at is None:
        return grid_targets(dataset, DEFAULT_GRID if grid is None else grid, report.width)
    targets = dataset.targets(at)
    if not len(targets.rows):
        raise InputError("No prediction site has all its coordinates and covariates. Check --at.")
    sites = dataset.points
    remoteness = np.linalg.norm(targets.points - sites.mean(axis=0), axis=1).min()
    if remoteness > 3 * np.linalg.norm(np.ptp(sites, axis=0)):
        notify(
            "Every target is far outside the area of the data. Check that both have the same "
            "coordinate system and units."
        )
    return targets


def _neighbours(neighbours: int | None, available: int) -> int | None:
    if neighbours is None:
        return None
    check_count("neighbours", neighbours)
    return int(neighbours) if neighbours < available else None


def _describe(task: Task, method: str, model: str, mean: float | None) -> dict[str, Any]:
    predicted = "observation" if task.noisy else "signal" if task.block is None else "block"
    if method in BASELINES:
        technique, predicted = _TECHNIQUES[method], "surface"
    elif method == "bayes":
        technique = f"Bayesian prediction ({model})"
        if expectation := _EXPECTATIONS.get(MODELS[model].family.support):
            predicted = expectation + ("" if task.noisy else " (signal)")
    elif mean is not None:
        technique = "Simple kriging"
    else:
        technique = (
            "Ordinary" if task.dataset.terms == ("Intercept",) else "Universal"
        ) + " kriging"
    return {
        "method": method,
        "technique": technique,
        "predicted": predicted,
        "exact": method in METHODS and task.noisy and not task.leaves_out,
        "mean": mean,
        "neighbours": task.neighbours,
        "surrounding": task.surrounding,
        "block": task.block,
        "leave_one_out": task.leaves_out,
    }


def _notify_scale(task: Task, columns: Columns) -> None:
    dataset = task.dataset
    if task.report.back is None:
        if not isinstance(dataset.coding.formula.response, ast.Name):
            notify(f"{dataset.response} has no known inverse, so all results are on that scale.")
    elif task.block is not None:
        notify(
            f"The original_ columns back-transform each block's mean of {dataset.response}, which "
            "is not its mean on the original scale. For that, average --simulations over the block."
        )
    if not all(np.isfinite(column).all() for column in columns.values()):
        notify("Some results on the original scale are too large to represent, and are left empty.")
