"""Build a spatial model, in standardised units, from arrays in the user's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jaxgeo.core.models import registry
from jaxgeo.core.models.covariance import Covariance
from jaxgeo.core.models.dense import Dense
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.models.priors import make_priors
from jaxgeo.core.models.scales import Scales, on_device
from jaxgeo.core.models.user_priors import PriorChoice
from jaxgeo.core.models.vecchia import Vecchia
from jaxgeo.core.spatial.correlation import Correlation


def make_covariance(
    points: Any,
    correlation: Correlation,
    scales: Scales,
    neighbours: int | None = None,
    dtype: Any = float,
) -> Covariance:
    """The covariance on centred, standardised sites; Vecchia's if `neighbours` is given."""
    points = (points - points.mean(0)) / scales.distance
    if correlation.radius is not None:
        correlation = replace(correlation, radius=correlation.radius / scales.distance)
    if neighbours is None:
        return Dense.between(*on_device((points, correlation), dtype))
    return Vecchia.between(points, correlation, neighbours)


def make_model(
    name: str,
    y: Any,
    design: Any,
    covariance: Covariance,
    scales: Scales,
    priors: PriorChoice = "scaled",
    fixed: Mapping[str, Any] | None = None,
    dtype: Any = float,
) -> LinearModel:
    kind = registry.MODELS[name].linear
    assert kind is not None
    names = kind.scalars + covariance.correlation.parameters
    prior = make_priors(priors, names, fixed or {}, scales)
    data = y, scales.response, scales.residual(y, design), scales.design(design)
    return on_device(kind(*data, covariance, prior, scales), dtype)
