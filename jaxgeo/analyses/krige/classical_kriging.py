"""Kriging with the covariance taken as known, whether fixed or fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgeo.analyses.common.likelihood_fit import (
    SINGULAR,
    fit_likelihood,
    likelihood_neighbours,
    make_likelihood,
)
from jaxgeo.analyses.common.parameters import is_number
from jaxgeo.analyses.common.scaling import Scaling
from jaxgeo.analyses.krige.kriging_task import Task
from jaxgeo.analyses.krige.neighbourhood_check import check_neighbourhoods
from jaxgeo.analyses.krige.predictions import Columns, Prediction
from jaxgeo.analyses.krige.tiling import Tiling, compact_order, may_tile
from jaxgeo.core.errors import InputError
from jaxgeo.core.geostat.kriging import (
    Kriging,
    Moments,
    Process,
    Support,
    krige_locally,
    krige_residuals,
)
from jaxgeo.core.geostat.likelihood import Sample
from jaxgeo.core.geostat.simulation import gaussian_fields, sequential_fields
from jaxgeo.core.numerics.batching import call, take, to_host
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.runtime.mapping import chunks, spread


def krige_classically(
    task: Task,
    correlation: Correlation,
    fixed: Mapping[str, float],
    method: str,
    known_mean: float | None,
    approximation: str,
    rng: np.random.Generator,
) -> tuple[Columns, dict[str, Any], int | None]:
    """The predictions, the parameters that they take as known, and Vecchia's neighbours if used."""
    dataset = task.dataset if known_mean is None else _without_mean(task.dataset, known_mean)
    known = {"sill", "nugget", *correlation.parameters} <= set(fixed)
    neighbours = None
    if task.surrounding or not known or approximation != "auto":
        neighbours = likelihood_neighbours(approximation, len(dataset.y))
    if fixed.get("nugget") == 0:
        dataset.require_distinct_sites()
    parameters: dict[str, Any] = {
        name: {"estimate": x, "se": None, "fixed": True} for name, x in fixed.items()
    }
    if not known:
        fitted = fit_likelihood(dataset, correlation, fixed, method, neighbours)["parameters"]
        parameters = {name: entry for name, entry in fitted.items() if not name.startswith("beta[")}
    body: dict[str, Any] = {"parameters": parameters}
    scaling = Scaling.of(dataset)
    params = scaling.params({name: entry["estimate"] for name, entry in parameters.items()})
    exact = task.noisy and not task.leaves_out
    process = Process(scaling.correlation(correlation), params, task.noisy, exact)
    kriging = _TaskKriging(task, scaling, process, known_mean or 0.0)
    batches = task.chunks()
    if task.surrounding:
        likelihood = make_likelihood(scaling, correlation, method, neighbours)
        kriging = kriging.about(*call(type(likelihood).coefficients, likelihood, params))
        body["diagnostics"] = check_neighbourhoods(task, kriging.from_surroundings)
    elif not task.neighbours:
        whole = call(Kriging, process, scaling.sample)
        kriging = replace(kriging, whole=whole).about(whole.trend.beta, whole.trend.r)
        if np.isnan(np.asarray(whole.whitener)).any():
            raise InputError(SINGULAR)
        if may_tile(task, correlation.family):
            size = task.chunk_size()
            batches = chunks(compact_order(task.targets.coords, size), size)
            kriging = replace(kriging, tiling=Tiling.of(task, scaling, batches))
    prediction = task.joined(spread(kriging.predict, batches, "Kriging"), batches)
    simulated = kriging.simulate(rng) if task.report.simulations else None
    return task.report.columns(prediction, simulated), body, neighbours


def _without_mean(dataset: Dataset, mean: float) -> Dataset:
    if not is_number(mean):
        raise InputError(f"mean must be a finite number, not {mean!r}.")
    if dataset.terms != ("Intercept",):
        raise InputError("--mean is the whole trend of simple kriging. Drop it, or the covariates.")
    return replace(dataset, y=dataset.y - mean, design=dataset.design[:, :0], terms=())


@dataclass(frozen=True)
class _TaskKriging:
    """Local kriging has none of the optional parts.

    Attributes:
        whole: the process given all the sites, if they are few enough.
        trend: b and B, for which β has mean b and covariance BB′ given all the sites.
        residuals: the sample as `krige_residuals` wants it.
    """

    task: Task
    scaling: Scaling
    process: Process
    known_mean: float
    whole: Kriging | None = None
    tiling: Tiling | None = None
    trend: Any = None
    residuals: Any = None

    def about(self, beta: Any, triangle: Any) -> "_TaskKriging":
        if np.isnan(triangle).any():
            raise InputError(SINGULAR)
        points, design, y, _ = self.scaling.sample
        beta, root = np.asarray(beta), np.linalg.inv(triangle)
        residuals = Sample(points, design @ root, y - design @ beta)
        return replace(self, trend=(beta, root), residuals=residuals)

    def _neighbours(self, support: Support, index: np.ndarray, count: int) -> np.ndarray:
        task = self.task
        near = self.scaling.neighbours(
            support, count + task.leaves_out, nearest=not task.surrounding
        )
        if not task.leaves_out:
            return near
        own_last = np.argsort(near == index[:, None], axis=1, kind="stable")
        return np.take_along_axis(near, own_last[:, :-1], axis=1)

    def from_surroundings(self, index: np.ndarray, count: int) -> Moments:
        (beta, root), task = self.trend, self.task
        support = self.scaling.support(task.targets, index, task.block)
        near, loadings = self._neighbours(support, index, count), support.design @ root
        mean, variance = call(
            krige_residuals, self.process, self.residuals, Support(support.nodes, loadings), near
        )
        return Moments(support.design @ beta + np.asarray(mean), variance)

    def _moments(self, index: np.ndarray) -> Moments:
        task, sample = self.task, self.scaling.sample
        if task.surrounding:
            return self.from_surroundings(index, task.surrounding)
        if task.leaves_out and self.whole is not None:
            error, variance = take(to_host(call(Kriging.leave_one_out, self.whole)), index)
            return Moments(sample.y[index] - error, variance)
        support = self.scaling.support(task.targets, index, task.block)
        if self.whole is None:
            near = self._neighbours(support, index, task.sites)
            return call(krige_locally, self.process, sample, support, near)
        tiled = self.tiling and self.tiling.predict(self.whole, support, index)
        return tiled or call(Kriging.predict, self.whole, support)

    def predict(self, index: np.ndarray) -> Prediction:
        mean, variance = to_host(self._moments(index))
        return self.task.report.normal(
            self.known_mean + self.scaling.response(self.task.targets, index, mean),
            self.scaling.scales.of("sill") * variance.astype(float),
        )

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        targets, count = self.task.targets, self.task.report.simulations
        index = np.arange(len(targets.rows))
        support = self.scaling.support(targets, index, None)
        if self.task.sequential:
            (beta, root), sample = self.trend, self.scaling.sample
            betas = beta[:, None] + root @ rng.standard_normal((len(beta), count))
            values = sample.y[:, None] - sample.design @ betas
            fields = sequential_fields(rng, self.process, sample, values, support.nodes[:, 0])
            fields += (support.design @ betas).T
        else:
            mean, covariance = to_host(call(Kriging.joint, self.whole, support))
            fields = mean + gaussian_fields(rng, covariance, count)
        return self.known_mean + self.scaling.response(targets, index, fields)
