"""Build an independent regression or a spatial model of counts, from arrays in the user's units."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgeo.core.models import families
from jaxgeo.core.models.counts import CountModel
from jaxgeo.core.models.dense import Dense
from jaxgeo.core.models.independent import Independent, Regression
from jaxgeo.core.models.latent import field_covariance
from jaxgeo.core.models.priors import Priors, make_priors
from jaxgeo.core.models.scales import Scales, on_device
from jaxgeo.core.models.site_approximation import SiteApproximation, at_mode
from jaxgeo.core.numerics.batching import call

LEAST_DF = 2.0
"""At or below this an independent Student-t row has no variance, so most scores are infinite."""

_LINKED_BETA_SD = 2.5
_PILOT_LOG_FACTORS = (-5.0, -2.5, 0.0, 2.0)


class Kind(NamedTuple):
    family: type[families.Family]
    has_field: bool = False

    @property
    def scalars(self) -> tuple[str, ...]:
        return ("sill", "nugget") if self.has_field else self.family.scalars


REGRESSIONS = {
    "poisson": Kind(families.Poisson, has_field=True),
    "binomial": Kind(families.Binomial, has_field=True),
    "independent-gaussian": Kind(families.Normal),
    "independent-student-t": Kind(families.Student),
    "independent-gamma": Kind(families.Gamma),
    "independent-poisson": Kind(families.Poisson),
    "independent-binomial": Kind(families.Binomial),
}


class Rows(NamedTuple):
    y: Float[np.ndarray, " n"]
    design: Float[np.ndarray, "n p"]
    offset: Float[np.ndarray, " n"]
    trials: Float[np.ndarray, " n"]


def regression_scales(name: str, rows: Rows, points: np.ndarray, radius: float | None) -> Scales:
    """A log or a logit has no unit, so only its level and the covariates are standardised."""
    family, scales = REGRESSIONS[name].family, Scales.of_data(rows.y, rows.design, points, radius)
    if not family.linked:
        return scales
    level = np.full(len(rows.y), family.level(rows.y, rows.trials, rows.offset))
    origin = np.linalg.lstsq(rows.design, level)[0]
    return Scales(1.0, scales.distance, origin, scales.beta_basis / scales.response)


def _prior_covariance(priors: Priors, covariance: Dense, position: Array) -> tuple[Array, Array]:
    params, log_prior = priors.constrain(position)
    return field_covariance(covariance, params), log_prior


def _pilot(
    family: families.Counts, design: np.ndarray, offset: np.ndarray, priors: Priors, field: Dense
) -> SiteApproximation:
    """The site approximation at the likeliest of a few fields, from faint to strong."""
    variances = np.isin(priors.coordinates, ["sill", "nugget"])
    positions = [a + b * variances for a, b in product(priors.starts(), _PILOT_LOG_FACTORS)]
    trend = _LINKED_BETA_SD**2 * design @ design.T
    found = []
    for position in {tuple(position): position for position in positions}.values():
        matrix, log_prior = call(_prior_covariance, priors, field, position)
        approximation, evidence = at_mode(family, offset, trend + np.asarray(matrix, float))
        found.append((evidence + float(log_prior), approximation))
    return max(found, key=lambda pair: pair[0])[1]


def make_regression(
    name: str,
    rows: Rows,
    covariance: Dense | None,
    scales: Scales,
    priors: str = "scaled",
    fixed: Mapping[str, float] | None = None,
) -> Regression:
    kind, design = REGRESSIONS[name], scales.design(rows.design)
    y, offset = scales.residual(rows.y, rows.design), np.zeros(len(rows.y))
    if kind.family.linked:
        y, offset = rows.y, rows.offset + rows.design @ scales.beta_origin
    names = kind.scalars + (() if covariance is None else covariance.correlation.parameters)
    beta_sd = _LINKED_BETA_SD if kind.family.linked else 10.0
    prior = on_device(make_priors(priors, names, fixed or {}, scales, beta_sd, {"df": LEAST_DF}))
    family, unit = kind.family.of(y, rows.trials), jnp.asarray(np.float64(scales.response))
    observed, trend = jnp.asarray(rows.y), (jnp.asarray(design), jnp.asarray(offset), prior)
    if covariance is None:
        return Independent(observed, unit, family, *trend)
    assert isinstance(family, families.Counts)
    approximation = _pilot(family, design, offset, prior, covariance)
    return CountModel(observed, unit, family, *trend, covariance, approximation)
