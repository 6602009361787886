"""Fit one model to all the data."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.common.parameters import make_correlation
from jaxgeo.analyses.common.posterior import (
    Bayes,
    build_model,
    chain_diagnostics,
    fixed_for,
    posterior,
)
from jaxgeo.analyses.common.regressions import data_options, is_spatial
from jaxgeo.analyses.fit.result import FitResult
from jaxgeo.core.errors import InputError, check_choice
from jaxgeo.core.inference.convergence import ess, rhat
from jaxgeo.core.models.parameters import PARAMETERS
from jaxgeo.core.models.registry import MODELS
from jaxgeo.core.models.user_priors import PriorChoice, split_priors
from jaxgeo.dataset.coordinates import Coords
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.dataset.prepare import prepare


def fit(
    data: Any,
    formula: str | None = None,
    *,
    model: str = "gaussian",
    method: str = "bayes",
    trials: str | None = None,
    coords: Coords = None,
    distance: str = "auto",
    correlation: str | Callable[..., Any] = "exponential",
    anisotropy: bool = False,
    priors: PriorChoice = "scaled",
    fix: Mapping[str, float] | None = None,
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
) -> FitResult:
    """Estimate a spatial model's parameters, in the units of the data.

    Args:
        data: a file's path, or a table in memory.
        formula: such as `"log(zinc) ~ sqrt(dist)"`; a bare column name means `name ~ 1`.
        model: `gaussian`, `student-t`, `glg`, or another of the `models` of `jaxgeo.cv`.
        method: `bayes` gives posterior medians and 95% intervals; `ml` and `reml` maximise the
            Gaussian model's likelihood.
        crs, raster: as in `read_table`.
        window: for `preferential`, the region that the sites were chosen from, as in `pattern`.

    The other arguments are those of `jaxgeo.cv`.
    """
    check_choice("method", method, ("bayes", "ml", "reml"))
    if window is not None and model != "preferential":
        raise InputError("--window is for --model preferential. Choose that, or leave it out.")
    with analysis(precision, memory) as run:
        needs = data_options([model], trials, coords is not None)
        dataset = prepare(
            data, formula, coords=coords, distance=distance, crs=crs, raster=raster, **needs
        )
        started = time.perf_counter()
        family = make_correlation(dataset, correlation, fix, anisotropy)
        settings: dict[str, Any] = {"model": model, "method": method, "trials": trials}
        settings["correlation"] = family.family if is_spatial(model) else None
        arrays = dataset.arrays()
        if method == "bayes":
            bayes = Bayes.of(
                len(dataset.y), [model], priors=priors, sampler=sampler, chains=chains,
                draws=draws, seed=seed, approximation=approximation, known=MODELS,
                window=window,
            )  # fmt: skip
            fixed = fixed_for(fix, [model], [family], priors)
            spatial, scales = build_model(model, dataset, family, fixed, bayes, trials)
            found = posterior(model, spatial, bayes)
            user = scales.to_user(found.params)
            body = {
                "parameters": _summaries(user, dataset, fixed),
                "diagnostics": chain_diagnostics(found, spatial.latent),
            }
            settings |= bayes.settings()
            arrays |= {f"draws/{name}": a for name, a in user.items() if name not in fixed}
        else:
            from jaxgeo.analyses.common import likelihood_fit

            if model != "gaussian":
                raise InputError(f"--method {method} fits the gaussian model only. Use bayes.")
            if split_priors(priors)[1]:
                raise InputError(f"--method {method} has no priors. Drop --prior, or use bayes.")
            fixed = fixed_for(fix, [model], [family])
            neighbours = likelihood_fit.likelihood_neighbours(approximation, len(dataset.y))
            body = likelihood_fit.fit_likelihood(dataset, family, fixed, method, neighbours)
            settings |= likelihood_fit.approximation_settings(neighbours)
        everything = {**dataset.settings(), **settings, "anisotropy": anisotropy, "fix": fixed}
        seconds = {"total": time.perf_counter() - started}
        return run.result(
            FitResult, everything, {"n": len(dataset.y), **body, "seconds": seconds}, arrays
        )


def _summary(draws: np.ndarray) -> dict[str, Any]:
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975])
    checks = {"rhat": rhat(draws), "ess": ess(draws)} if np.ptp(draws) else {}
    return {"estimate": median, "lower": lower, "upper": upper, "fixed": False, **checks}


def _unwrapped(angles: np.ndarray) -> np.ndarray:
    """Directions within a quarter turn of their circular mean, so that quantiles make sense."""
    centre = np.degrees(np.angle(np.exp(2j * np.radians(angles)).mean())) / 2 % 180
    return (angles - centre + 90) % 180 + centre - 90


def _summaries(
    draws: Mapping[str, np.ndarray], dataset: Dataset, fixed: Mapping[str, float]
) -> dict[str, Any]:
    found = {
        f"beta[{term}]": _summary(draws["beta"][..., i]) for i, term in enumerate(dataset.terms)
    }
    for name in PARAMETERS:
        if name in fixed:
            found[name] = {"estimate": fixed[name], "lower": None, "upper": None, "fixed": True}
        elif name in draws:
            found[name] = _summary(_unwrapped(draws[name]) if name == "angle" else draws[name])
    return found
