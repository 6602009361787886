"""Build a model whose rows are independent given any field, from arrays in the user's units."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxgeo.core.models.counts import CountModel
from jaxgeo.core.models.dense import Dense
from jaxgeo.core.models.independent import Independent, Regression
from jaxgeo.core.models.interface import Params
from jaxgeo.core.models.latent import field_covariance
from jaxgeo.core.models.priors import Priors, make_priors
from jaxgeo.core.models.registry import MODELS
from jaxgeo.core.models.scales import Scales, on_device
from jaxgeo.core.models.site_approximation import Pilot, at_mode
from jaxgeo.core.models.user_priors import PriorChoice
from jaxgeo.core.numerics.batching import call
from jaxgeo.core.spatial.correlation import Correlation

_LINKED_BETA_SD = 2.5
_PILOT_LOG_FACTORS = (-5.0, -2.5, 0.0, 2.0)


class Rows(NamedTuple):
    y: Float[np.ndarray, " n"]
    design: Float[np.ndarray, "n p"]
    offset: Float[np.ndarray, " n"]
    trials: Float[np.ndarray, " n"]


def regression_scales(name: str, rows: Rows, points: np.ndarray, radius: float | None) -> Scales:
    """A log or a logit has no unit, so only its level and the covariates are standardised."""
    family, scales = MODELS[name].family, Scales.of_data(rows.y, rows.design, points, radius)
    if not family.link:
        return scales
    level = np.full(len(rows.y), family.level(rows.y, rows.trials, rows.offset))
    origin = np.linalg.lstsq(rows.design, level)[0]
    return Scales(1.0, scales.distance, origin, scales.beta_basis / scales.response)


def _at(priors: Priors, covariance: Dense, position: Array) -> tuple[Params, Array, Array]:
    params, log_prior = priors.constrain(position)
    return params, field_covariance(covariance, params), log_prior


def _pilot(model: Regression, field: Dense) -> Pilot:
    """The fit at the likeliest of a few fields, from faint to strong."""
    priors, design, offset = model.priors, np.asarray(model.design), np.asarray(model.offset, float)
    variances = np.isin(priors.coordinates, ["sill", "nugget"])
    positions = [a + b * variances for a, b in product(priors.starts(), _PILOT_LOG_FACTORS)]
    trend = _LINKED_BETA_SD**2 * design.astype(float) @ design.T
    found = []
    for position in {tuple(position): position for position in positions}.values():
        params, matrix, log_prior = call(_at, priors, field, position)
        pilot, evidence = at_mode(model.family, params, offset, trend + np.asarray(matrix, float))
        found.append((evidence + float(log_prior), pilot))
    return on_device(max(found, key=lambda pair: pair[0])[1])


def make_regression(
    name: str,
    rows: Rows,
    covariance: Dense | Correlation | None,
    scales: Scales,
    priors: PriorChoice = "scaled",
    fixed: Mapping[str, float] | None = None,
) -> Regression:
    """Given only a `Correlation`, the model lacks its field, though its priors are whole."""
    kind, design = MODELS[name], scales.design(rows.design)
    y, offset, beta_sd = scales.residual(rows.y, rows.design), np.zeros(len(rows.y)), 10.0
    if kind.family.link:
        y, offset, beta_sd = rows.y, rows.offset + rows.design @ scales.beta_origin, _LINKED_BETA_SD
    correlation = covariance.correlation if isinstance(covariance, Dense) else covariance
    names = kind.scalars + (() if correlation is None else correlation.parameters)
    prior = make_priors(priors, names, fixed or {}, scales, beta_sd, kind.family.least)
    family = kind.family.of(y, rows.trials)
    parts = on_device((rows.y, scales.response, family, design, offset, prior))
    model = Independent(*parts)
    if not isinstance(covariance, Dense):
        return model
    return CountModel(*parts, covariance, _pilot(model, covariance))  # type: ignore[call-arg]
