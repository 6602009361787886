"""Prediction that averages over the posterior, so that it allows for the parameters' error."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from jaxgeo.analyses.common.likelihood_fit import SINGULAR
from jaxgeo.analyses.common.posterior import Bayes, build_model, chain_diagnostics, posterior
from jaxgeo.analyses.common.regressions import is_linked
from jaxgeo.analyses.common.scaling import Scaling
from jaxgeo.analyses.krige.kriging_task import Task
from jaxgeo.analyses.krige.neighbourhood_check import check_neighbourhoods
from jaxgeo.analyses.krige.predictions import Columns, Prediction
from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.geostat.mixture import mixture_quantiles
from jaxgeo.core.models.interface import Params
from jaxgeo.core.numerics.batching import call, count_of, on_cpu, take, to_host
from jaxgeo.core.progress import announce
from jaxgeo.core.random import Streams
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.engine.geostat.predictors import (
    PREDICTORS,
    CountPredictor,
    Predictor,
    component,
    condensed,
    simulate,
)
from jaxgeo.engine.geostat.preferential_predictor import PreferentialPredictor
from jaxgeo.engine.quadrature.emulation import emulated
from jaxgeo.runtime.mapping import map_items, spread

_FEWEST_THINNED = 1000
_FEWEST_SITES_CONDENSED, _NARROW_POSTERIOR_SITES = 50, (1000, 5000)
_MOST_DENSE_LATENT_SITES, _DRAWS_OF_A_LARGE_FIELD = 1000, 250
_BYTES_PER_COMPONENT = 48
_SLOW_OPERATIONS = 2e13


def krige_bayesian(
    task: Task,
    name: str,
    correlation: Correlation,
    fixed: Mapping[str, float],
    bayes: Bayes,
    trials: str | None,
    approximation: str,
) -> tuple[Columns, dict[str, Any]]:
    """The predictions, and the diagnostics of the chains behind them."""
    kinds = PREDICTORS | {"preferential": PreferentialPredictor}
    kind, streams = CountPredictor if is_linked(name) else kinds[name], Streams(bayes.seed)
    if task.block is not None and (is_linked(name) or not kind.normal):
        raise InputError(f"The {name} model has no --block. Average --simulations over the blocks.")
    total = bayes.sampling.chains * bayes.sampling.draws
    used = min(total, max(_FEWEST_THINNED, total // 4))
    places = len(np.unique(task.dataset.points, axis=0)) if kind.latent else 0
    if places > _MOST_DENSE_LATENT_SITES:
        task = task.approximated(approximation, _MOST_DENSE_LATENT_SITES)
        used = min(total, max(_DRAWS_OF_A_LARGE_FIELD, total // 16))
    model: Any
    model, scales = build_model(name, task.dataset, correlation, fixed, bayes, trials)
    model = emulated(model, bayes.sampling)
    chains = posterior(name, model, bayes)
    scaling = Scaling(task.dataset, scales)
    predictor = kind.of(scaling.correlation(correlation), scaling.sample, task.noisy)
    if isinstance(predictor, PreferentialPredictor):
        predictor, used = predictor.with_cells(model), min(total, _DRAWS_OF_A_LARGE_FIELD)

    def thinned(count: int, purpose: str) -> Params:
        draws = take(chains.draws, np.arange(count) * total // count)
        return to_host(predictor.augment(model, draws, streams("augment", purpose)))

    if kind.latent or model.n < _FEWEST_SITES_CONDENSED:
        draws, weights = thinned(used, "mixture"), np.full(used, 1 / used)
    else:
        degree = (5, 3, 2)[np.searchsorted(_NARROW_POSTERIOR_SITES, model.n)]
        used = total if kind is Predictor else used
        draws, weights = condensed(model, thinned(used, "mixture"), degree)
    mixture = _Mixture(task, scaling, predictor, KDTree(predictor.sample.points), draws, weights)
    diagnostics = {**chain_diagnostics(chains, model.latent), "draws_used": used}
    if task.surrounding and task.surrounding < mixture.tree.n:
        heaviest = replace(mixture, draws=take(draws, slice(1)))
        diagnostics |= check_neighbourhoods(task, lambda *a: take(heaviest.components(*a), 0))
    _notify_cost(task, min(task.sites, mixture.tree.n), len(weights))
    prediction, simulated = mixture.predict(), None
    if task.report.back is not None and not kind.normal:
        notify(f"The {name} model's tails are too heavy for an original_mean; use original_median.")
    if count := task.report.simulations:
        simulated = _simulate(task, scaling, predictor, thinned(count, "fields"), streams("fields"))
    columns = task.report.columns(prediction, simulated)
    return _unlinked(columns) if is_linked(name) else columns, diagnostics


def _unlinked(columns: Columns) -> Columns:
    """Expected counts or probabilities, in place of their logs or logits."""
    prefix = "original_"
    kept = {name.removeprefix(prefix): a for name, a in columns.items() if name.startswith(prefix)}
    return kept | {name: a for name, a in columns.items() if name.startswith("p_above_")}


def _notify_cost(task: Task, sites: int, draws: int) -> None:
    """The counts are rough floating-point equivalents, and only decide whether to warn."""
    per_target = sites**2 + 100 * sites * (1 if task.block is None else 16)
    per_system = 10**5 + 100 * sites**2 + sites**3
    targets, local = len(task.targets.rows), task.neighbours or task.surrounding
    systems = targets if local else len(task.chunks(_BYTES_PER_COMPONENT * draws))
    if on_cpu() and (per_target * targets + per_system * systems) * draws > _SLOW_OPERATIONS:
        notify(
            f"Kriging {targets:,} targets under each of {draws:,} draws is slow. Fewer targets are "
            "quicker, and for the gaussian model --method reml kriges only once."
        )


@dataclass(frozen=True)
class _Mixture:
    """Each target's predictive, as a weighted mixture of one normal for each draw."""

    task: Task
    scaling: Scaling
    predictor: Predictor
    tree: KDTree
    draws: Params
    weights: np.ndarray

    def components(self, index: np.ndarray, sites: int) -> Any:
        task, near = self.task, None
        support = self.scaling.support(task.targets, index, task.block)
        if (sites := min(sites, self.tree.n)) < self.tree.n:
            nearest = not task.surrounding
            near = self.scaling.neighbours(support, sites, nearest=nearest, tree=self.tree)
        item_bytes = len(index) * task.target_bytes + 48 * sites**2
        most = 1 if count_of(self.draws) < _FEWEST_THINNED // 4 else 16
        shared = self.predictor, support, near
        return map_items(component, shared, self.draws, item_bytes=item_bytes, most_on_cpu=most)

    def _summarise(self, index: np.ndarray) -> Prediction:
        task = self.task
        local = task.neighbours or task.surrounding
        mixture = self.components(index, task.sites if local else self.tree.n)
        quantiles = call(mixture_quantiles(task.report.levels), mixture, self.weights)
        to_user = partial(self.scaling.response, task.targets, index)
        variance = self.scaling.scales.of("sill") * mixture.variance.astype(float)
        return task.report.summarise(
            to_user(mixture.mean), variance, to_user(quantiles), self.weights,
            moments=self.predictor.normal,
        )  # fmt: skip

    def predict(self) -> Prediction:
        """Small systems are shared out by batches of targets, and large ones by draws."""
        batches = self.task.chunks(_BYTES_PER_COMPONENT * len(self.weights))
        if self.task.sites < _MOST_DENSE_LATENT_SITES and len(batches) > 4:
            return self.task.joined(spread(self._summarise, batches, "Predicting"), batches)
        parts = []
        for done, index in enumerate(batches):
            announce("Predicting", done, len(batches))
            parts.append(self._summarise(index))
        return self.task.joined(parts, batches)


def _simulate(
    task: Task, scaling: Scaling, predictor: Predictor, draws: Params, rng: np.random.Generator
) -> np.ndarray:
    index, count = np.arange(len(task.targets.rows)), count_of(draws)
    support, fields = scaling.support(task.targets, index, None), []
    for done in range(count):
        announce("Simulating", done, count)
        fields.append(simulate(rng, predictor, support, take(draws, done), task.sequential))
    if np.isnan(fields).any():
        raise InputError(SINGULAR)
    return scaling.response(task.targets, index, np.array(fields))
