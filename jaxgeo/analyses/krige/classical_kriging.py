"""Kriging with the covariance taken as known, whether fixed or fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgeo.analyses.common.likelihood_fit import SINGULAR, fit_likelihood
from jaxgeo.analyses.common.parameters import is_number
from jaxgeo.analyses.common.scaling import Scaling
from jaxgeo.analyses.krige.kriging_task import Task
from jaxgeo.analyses.krige.predictions import Columns, Prediction
from jaxgeo.core.errors import InputError
from jaxgeo.core.geostat.kriging import Kriging, Moments, Process, krige
from jaxgeo.core.geostat.simulation import gaussian_fields
from jaxgeo.core.numerics.batching import call, take, to_host
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.runtime.mapping import spread

Parameters = dict[str, dict[str, Any]]


def krige_classically(
    task: Task,
    correlation: Correlation,
    fixed: Mapping[str, float],
    method: str,
    known_mean: float | None,
    rng: np.random.Generator,
) -> tuple[Columns, Parameters]:
    """The predictions, and the covariance parameters that they take as known."""
    dataset = task.dataset if known_mean is None else _without_mean(task.dataset, known_mean)
    if task.sites < len(dataset.terms):
        raise InputError(f"This trend needs at least {len(dataset.terms)} --neighbours.")
    parameters = _parameters(dataset, correlation, fixed, method)
    scaling = Scaling.of(dataset)
    params = scaling.params({name: entry["estimate"] for name, entry in parameters.items()})
    exact = task.noisy and not task.leaves_out
    process = Process(scaling.correlation(correlation), params, task.noisy, exact)
    whole = None if task.neighbours else call(Kriging, process, scaling.sample)
    if whole is not None and np.isnan(np.asarray(whole.whitener)).any():
        raise InputError(SINGULAR)
    kriging = _TaskKriging(task, scaling, process, whole, known_mean or 0.0)
    prediction = task.joined(spread(kriging.predict, task.chunks(), "Kriging"))
    simulated = kriging.simulate(rng) if task.report.simulations else None
    return task.report.columns(prediction, simulated), parameters


def _without_mean(dataset: Dataset, mean: float) -> Dataset:
    if not is_number(mean):
        raise InputError(f"mean must be a finite number, not {mean!r}.")
    if dataset.terms != ("Intercept",):
        raise InputError("--mean is the whole trend of simple kriging. Drop it, or the covariates.")
    return replace(dataset, y=dataset.y - mean, design=dataset.design[:, :0], terms=())


def _parameters(
    dataset: Dataset, correlation: Correlation, fixed: Mapping[str, float], method: str
) -> Parameters:
    if fixed.get("nugget") == 0:
        dataset.require_distinct_sites()
    if {"sill", "nugget", *correlation.parameters} <= set(fixed):
        return {name: {"estimate": x, "se": None, "fixed": True} for name, x in fixed.items()}
    fitted = fit_likelihood(dataset, correlation, fixed, method)["parameters"]
    return {name: entry for name, entry in fitted.items() if not name.startswith("beta[")}


@dataclass(frozen=True)
class _TaskKriging:
    """`whole` is conditioned on all the sites; there is none for local neighbourhoods."""

    task: Task
    scaling: Scaling
    process: Process
    whole: Kriging | None
    known_mean: float

    def _moments(self, index: np.ndarray) -> Moments:
        task, sample = self.task, self.scaling.sample
        if task.leaves_out and self.whole is not None:
            error, variance = take(to_host(call(Kriging.leave_one_out, self.whole)), index)
            return Moments(sample.y[index] - error, variance)
        support = self.scaling.support(task.targets, index, task.block)
        if self.whole is not None:
            return call(Kriging.predict, self.whole, support)
        nearest = self.scaling.nearest(support, task.sites + task.leaves_out)
        if task.leaves_out:
            own_last = np.argsort(nearest == index[:, None], axis=1, kind="stable")
            nearest = np.take_along_axis(nearest, own_last[:, :-1], axis=1)
        return call(krige, self.process, sample, support, nearest)

    def predict(self, index: np.ndarray) -> Prediction:
        mean, variance = to_host(self._moments(index))
        return self.task.report.normal(
            self.known_mean + self.scaling.response(self.task.targets, index, mean),
            self.scaling.scales.of("sill") * variance.astype(float),
        )

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        targets = self.task.targets
        index = np.arange(len(targets.rows))
        support = self.scaling.support(targets, index, None)
        mean, covariance = to_host(call(Kriging.joint, self.whole, support))
        fields = mean + gaussian_fields(rng, covariance, self.task.report.simulations)
        return self.known_mean + self.scaling.response(targets, index, fields)
