"""What the diagnostics need of posterior draws: fewer of them, and each one's covariance."""

from dataclasses import replace

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxgeo.core.models.dense import Dense
from jaxgeo.core.models.glg import GaussianLogGaussian, scaled_covariance
from jaxgeo.core.models.interface import Params
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.numerics.batching import take
from jaxgeo.engine.sampling.chains import Chains


def thinned(chains: Chains, step: int, fewest: int = 1000) -> Chains:
    """Every `step`-th draw, or more of them where that would leave under `fewest`."""
    step = max(1, min(step, chains.pivots.size // fewest))
    kept = (slice(None), slice(None, None, step))
    return replace(chains, params=take(chains.params, kept), pivots=chains.pivots[kept])


def is_exact(model: LinearModel) -> bool:
    """Whether the model holds its covariance as a matrix."""
    return isinstance(model.covariance, Dense)


def mixing_roots(model: LinearModel, params: Params) -> Float[Array, " n"]:
    """√δ, which is 1 in a model with no mixing field."""
    return jnp.exp(params.get("log_delta", jnp.zeros(model.n)) / 2)


def rescaled(model: LinearModel, params: Params) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    """z = Δ^½ (y − Xβ), and its scale matrix sill·R + nugget·Δ."""
    z = mixing_roots(model, params) * model.residual(params)
    if isinstance(model, GaussianLogGaussian):
        return z, scaled_covariance(model.correlations(params), params)
    assert isinstance(model.covariance, Dense)
    return z, model.covariance.matrix(params)
