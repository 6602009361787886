"""Prediction that averages over the posterior, so that it allows for the parameters' error."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from jaxgeo.analyses.common.likelihood_fit import SINGULAR
from jaxgeo.analyses.common.posterior import Bayes, build_any, chain_diagnostics, posterior
from jaxgeo.analyses.common.regressions import is_linked
from jaxgeo.analyses.common.scaling import Scaling
from jaxgeo.analyses.krige.kriging_task import Task
from jaxgeo.analyses.krige.predictions import Columns, Prediction
from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.geostat.mixture import mixture_quantiles
from jaxgeo.core.models.interface import Params
from jaxgeo.core.numerics.batching import call, count_of, on_cpu, take, to_host
from jaxgeo.core.progress import announce
from jaxgeo.core.random import Streams
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.engine.geostat.predictors import PREDICTORS, Predictor, component, simulate
from jaxgeo.runtime.mapping import map_items

_FEWEST_THINNED = 1000
_BYTES_PER_COMPONENT = 48
_SLOW_OPERATIONS = 2e13


def krige_bayesian(
    task: Task,
    name: str,
    correlation: Correlation,
    fixed: Mapping[str, float],
    bayes: Bayes,
    trials: str | None,
) -> tuple[Columns, dict[str, Any]]:
    """The predictions, and the diagnostics of the chains behind them."""
    kind, streams = PREDICTORS[name], Streams(bayes.seed)
    if task.block is not None and (is_linked(name) or not kind.normal):
        raise InputError(f"The {name} model has no --block. Average --simulations over the blocks.")
    total = bayes.sampling.chains * bayes.sampling.draws
    used = min(total, max(_FEWEST_THINNED, total // 4))
    _notify_cost(task, used)
    model: Any
    model, scales = build_any(name, task.dataset, correlation, fixed, bayes, trials)
    chains = posterior(name, model, bayes)
    scaling = Scaling(task.dataset, scales)
    predictor = kind(model.covariance.correlation, scaling.sample, task.noisy)

    def thinned(count: int, purpose: str) -> Params:
        draws = take(chains.draws, np.arange(count) * total // count)
        return to_host(predictor.augment(model, draws, streams("augment", purpose)))

    predict = partial(_predict, task, scaling, predictor, thinned(used, "mixture"))
    parts, batches = [], task.chunks(_BYTES_PER_COMPONENT * used)
    for done, index in enumerate(batches):
        announce("Predicting", done, len(batches))
        parts.append(predict(index))
    prediction, simulated = task.joined(parts), None
    if task.report.back is not None and not kind.normal:
        notify(f"The {name} model's tails are too heavy for an original_mean; use original_median.")
    if count := task.report.simulations:
        simulated = _simulate(task, scaling, predictor, thinned(count, "fields"), streams("fields"))
    diagnostics = {**chain_diagnostics(chains, model.latent), "draws_used": used}
    columns = task.report.columns(prediction, simulated)
    return _unlinked(columns) if is_linked(name) else columns, diagnostics


def _unlinked(columns: Columns) -> Columns:
    """Expected counts or probabilities, in place of their logs or logits."""
    prefix = "original_"
    kept = {name.removeprefix(prefix): a for name, a in columns.items() if name.startswith(prefix)}
    return kept | {name: a for name, a in columns.items() if name.startswith("p_above_")}


def _notify_cost(task: Task, draws: int) -> None:
    """The counts are rough floating-point equivalents, and only decide whether to warn."""
    per_target = 2 * task.sites**2 + 300 * task.sites * (1 if task.block is None else 16)
    per_system = 10**6 + 300 * task.sites**2 + 2 * task.sites**3
    targets = len(task.targets.rows)
    systems = targets if task.neighbours else len(task.chunks(_BYTES_PER_COMPONENT * draws))
    if on_cpu() and (per_target * targets + per_system * systems) * draws > _SLOW_OPERATIONS:
        notify(
            f"Kriging {targets:,} targets under each of {draws:,} draws is slow. "
            "Fewer --draws, targets or --neighbours are quicker; --method reml kriges only once."
        )


def _predict(
    task: Task, scaling: Scaling, predictor: Predictor, draws: Params, index: np.ndarray
) -> Prediction:
    support = scaling.support(task.targets, index, task.block)
    nearest = scaling.nearest(support, task.neighbours) if task.neighbours else None
    item_bytes = len(index) * task.target_bytes + 48 * task.sites**2
    shared = (predictor, support, nearest)
    mixture = map_items(component, shared, draws, item_bytes=item_bytes, most_on_cpu=16)
    quantiles = call(mixture_quantiles(task.report.levels), mixture)
    to_user = partial(scaling.response, task.targets, index)
    variance = scaling.scales.of("sill") * mixture.variance.astype(float)
    return task.report.summarise(
        to_user(mixture.mean), variance, to_user(quantiles), moments=predictor.normal
    )


def _simulate(
    task: Task, scaling: Scaling, predictor: Predictor, draws: Params, rng: np.random.Generator
) -> np.ndarray:
    index, count = np.arange(len(task.targets.rows)), count_of(draws)
    support, fields = scaling.support(task.targets, index, None), []
    for done in range(count):
        announce("Simulating", done, count)
        fields.append(simulate(rng, predictor, support, take(draws, done)))
    if np.isnan(fields).any():
        raise InputError(SINGULAR)
    return scaling.response(task.targets, index, np.array(fields))
