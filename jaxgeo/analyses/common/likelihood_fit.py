"""Fit the Gaussian model by maximum likelihood, full or restricted."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgeo.analyses.common.posterior import Bayes
from jaxgeo.analyses.common.scaling import Scaling
from jaxgeo.core.errors import InputError, check_choice, notify
from jaxgeo.core.geostat.likelihood import Likelihood, VecchiaLikelihood
from jaxgeo.core.models.scales import Scales
from jaxgeo.core.models.vecchia import Vecchia
from jaxgeo.core.numerics.batching import call, to_host
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.engine.geostat.maximum_likelihood import Maximum, maximise
from jaxgeo.runtime.resources import array_budget, using_resources, worker_count

METHODS = ("ml", "reml")
SINGULAR = (
    "The covariance matrix is singular to working precision: sites are too close together for so "
    "smooth a correlation. Allow a larger nugget, or choose a rougher --correlation."
)

_BYTES_PER_PAIR = 100
_MOST_EXACT_BY_DEFAULT, _MOST_WITHOUT_PILOT = 3700, 1000
_PILOT_SITES, _PILOT_NEIGHBOURS = 2048, 16
_BOUNDARY_MEANS = {
    "nugget": "the data show no measurement error or small-scale variation",
    "sill": "the data show no spatial correlation, so the range means nothing",
    "range": "the data do not determine it; a range far beyond the sites suggests a missing trend",
    "smoothness": "the data do not determine it; choose one with --fix smoothness=VALUE",
    "ratio": "at 1 there is no anisotropy and the angle means nothing",
}


def make_likelihood(
    scaling: Scaling, correlation: Correlation, method: str, neighbours: int | None
) -> Likelihood:
    parts = scaling.sample, scaling.correlation(correlation), method == "reml"
    if neighbours is None:
        return Likelihood(*parts)
    approximation = Vecchia.between(scaling.sample.points, parts[1], neighbours)
    return VecchiaLikelihood(*parts, approximation)


def likelihood_neighbours(approximation: str, n: int) -> int | None:
    """Of Vecchia's approximation; `None` for the exact likelihood."""
    affordable = min(_MOST_EXACT_BY_DEFAULT, math.isqrt(array_budget() // _BYTES_PER_PAIR))
    if approximation == "exact" or (approximation == "auto" and n <= affordable):
        return None
    return Bayes.of(n, ["gaussian"], approximation=approximation).neighbours


def approximation_settings(neighbours: int | None) -> dict[str, Any]:
    """What a result records of the approximation; nothing if there was none."""
    return {"approximation": "vecchia", "vecchia_neighbours": neighbours} if neighbours else {}


def _pilot(likelihood: Likelihood) -> Likelihood | None:
    """A cheap likelihood with nearly the same maximum, if the real one is slow."""
    sample, correlation = likelihood.sample, likelihood.correlation
    if isinstance(likelihood, VecchiaLikelihood):
        approximation = likelihood.approximation
    elif len(sample.y) <= _MOST_WITHOUT_PILOT or correlation.family == "spherical":
        return None  # the spherical likelihood's modes are too close in height to rank by a pilot
    else:
        approximation = Vecchia.between(sample.points, correlation, _PILOT_NEIGHBOURS)
    thinned = approximation.thinned(_PILOT_SITES)
    return VecchiaLikelihood(sample, correlation, likelihood.restricted, thinned)


def fit_likelihood(
    dataset: Dataset,
    correlation: Correlation,
    fixed: Mapping[str, float],
    method: str,
    neighbours: int | None = None,
) -> dict[str, Any]:
    """`parameters`, `loglik` and `aic`, in the user's units.

    A parameter that is fixed or on a boundary has no standard error. The coefficients' errors take
    the covariance as known.
    """
    check_choice("method", method, METHODS)
    if fixed.get("nugget") == 0:
        dataset.require_distinct_sites()
    workers = None if neighbours else _affordable_workers(len(dataset.y))
    scaling = Scaling.of(dataset)
    likelihood = make_likelihood(scaling, correlation, method, neighbours)
    with using_resources(workers=workers):
        best = maximise(likelihood, scaling.params(fixed), _pilot(likelihood))
    if not math.isfinite(best.loglik):
        raise InputError(SINGULAR)
    _notify_doubts(best)
    parameters = _coefficients(dataset, scaling.scales, likelihood, best)
    for name in ("sill", "range", "nugget", "smoothness", "angle", "ratio"):
        if name in fixed:
            parameters[name] = {"estimate": fixed[name], "se": None, "fixed": True}
        elif name in best.params:
            unit, error = scaling.scales.of(name), best.errors.get(name)
            estimate = best.params[name] % 180 if name == "angle" else best.params[name] * unit
            parameters[name] = {"estimate": estimate, "se": error and error * unit, "fixed": False}
    loglik = best.loglik - likelihood.freedom * math.log(scaling.scales.response)
    if likelihood.restricted:
        loglik += np.linalg.slogdet(scaling.scales.beta_basis / scaling.scales.response)[1]
    estimated = sum(not parameter["fixed"] for parameter in parameters.values())
    return {"parameters": parameters, "loglik": loglik, "aic": 2 * (estimated - loglik)}


def _affordable_workers(n: int) -> int:
    fitting = array_budget() // (_BYTES_PER_PAIR * n**2)
    if fitting == 0:
        most = math.isqrt(array_budget() // _BYTES_PER_PAIR)
        raise InputError(
            f"The likelihood of {n:,} sites does not fit the memory budget, which allows {most:,}. "
            "Drop --approximation exact, or raise --memory."
        )
    return min(fitting, worker_count())


def _coefficients(
    dataset: Dataset, scales: Scales, likelihood: Likelihood, best: Maximum
) -> dict[str, Any]:
    beta, r = to_host(call(type(likelihood).coefficients, likelihood, best.params))
    estimates = scales.to_user({"beta": beta})["beta"]
    errors = np.linalg.norm(scales.beta_basis @ np.linalg.inv(r), axis=1)
    return {
        f"beta[{term}]": {"estimate": float(estimate), "se": float(error), "fixed": False}
        for term, estimate, error in zip(dataset.terms, estimates, errors, strict=True)
    }


def _notify_doubts(best: Maximum) -> None:
    for name in best.boundary:
        reason = _BOUNDARY_MEANS[name]
        if name == "nugget" and best.params[name] > 0:
            reason = _BOUNDARY_MEANS["sill"]
        elif name == "ratio" and best.params[name] < 1:
            reason = "the data vary in one direction only"
        notify(f"The {name} is on the boundary of the search, with no standard error: {reason}.")
    if not best.converged:
        notify(
            "The likelihood has no clear peak where the search stopped, so the estimates may not "
            "be the maximum and standard errors may be missing. Fix a parameter with --fix, or "
            "choose another --correlation."
        )
