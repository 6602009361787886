"""Build a spatial model, in standardised units, from arrays in the user's."""

from collections.abc import Mapping
from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from jaxgeo.core.models.covariance import Covariance
from jaxgeo.core.models.dense import Dense
from jaxgeo.core.models.gaussian import Gaussian
from jaxgeo.core.models.glg import GaussianLogGaussian
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.models.priors import make_priors
from jaxgeo.core.models.scales import Scales
from jaxgeo.core.models.student_t import StudentT
from jaxgeo.core.models.vecchia import Vecchia
from jaxgeo.core.spatial.correlation import Correlation

MODELS: dict[str, type[LinearModel]] = {
    "gaussian": Gaussian,
    "student-t": StudentT,
    "glg": GaussianLogGaussian,
}


def make_covariance(
    points: np.ndarray, correlation: Correlation, scales: Scales, neighbours: int | None = None
) -> Covariance:
    """The covariance on centred, standardised sites; Vecchia's if `neighbours` is given."""
    points = (points - points.mean(0)) / scales.distance
    if correlation.radius is not None:
        correlation = replace(correlation, radius=correlation.radius / scales.distance)
    if neighbours is None:
        return Dense.between(jnp.asarray(points), correlation)
    return Vecchia.between(points, correlation, neighbours)


def make_model(
    name: str,
    y: np.ndarray,
    design: np.ndarray,
    covariance: Covariance,
    scales: Scales,
    priors: str = "scaled",
    fixed: Mapping[str, float] | None = None,
) -> LinearModel:
    kind = MODELS[name]
    names = kind.scalars + covariance.correlation.parameters
    return kind(
        observed=jnp.asarray(y),
        unit=jnp.asarray(np.float64(scales.response)),
        y=jnp.asarray(scales.residual(y, design)),
        design=jnp.asarray(scales.design(design)),
        covariance=covariance,
        priors=make_priors(priors, names, fixed or {}, scales),
    )
