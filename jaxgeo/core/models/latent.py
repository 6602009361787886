"""A latent Gaussian field, redrawn at the rows that a split leaves out."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxgeo.core.models.dense import Dense, with_nugget
from jaxgeo.core.models.interface import Params, Request, Split
from jaxgeo.core.numerics import blocks


def latent_jitter(dtype: Any = float) -> float:
    """The share of a latent field's variance that is white noise. Results report it.

    Without it the field's correlation matrix is singular for smooth families and repeated sites.
    """
    return 1e-6 if jnp.result_type(dtype) == jnp.float64 else 1e-4


def jittered(correlations: Float[Array, "n n"]) -> Float[Array, "n n"]:
    jitter = latent_jitter(correlations.dtype)
    return with_nugget(correlations, {"sill": 1 - jitter, "nugget": jitter})


def field_covariance(covariance: Dense, params: Params) -> Float[Array, "n n"]:
    """sill·R + nugget·I, for a field that is not observed directly."""
    return with_nugget(jittered(covariance.correlation(covariance.lags, params)), params)


def fresh_draws(request: Request) -> int:
    """How many times to redraw. Draws cannot cover many dimensions, so wide splits get few."""
    return min(max(160 // request.width, 2), 32) if request.integrate else 0


def field_parameters(params: Params, variance: ArrayLike) -> Params:
    """Those of a latent field that has the model's correlation, and this variance."""
    jitter = latent_jitter(params["sill"].dtype)
    return {**params, "sill": variance * (1 - jitter), "nugget": variance * jitter}  # type: ignore[dict-item]


def fresh_noise(key: PRNGKeyArray, request: Request) -> Float[Array, "m r"]:
    """What `redraw` needs for one draw: a column of zeros, and then standard normals."""
    noise = jax.random.normal(key, (request.width, fresh_draws(request)), jnp.float32)
    return jnp.pad(noise, ((0, 0), (1, 0)))


def redraw(
    precision: Float[Array, "m m s"],
    gradient: Float[Array, "m s"],
    noise: Float[Array, "m r s"],
    split: Split,
) -> Float[Array, "m r s"]:
    """Changes to the field at the rows left out: none, then those that make fresh draws from the
    prior given the training rows. The first two arguments are those of `condition_on_rest`."""
    used = split.left_out[:, None]
    fresh = blocks.draw_by_precision(blocks.padded(precision, used[:, 0]), -gradient * used, noise)
    return fresh * (used & (jnp.arange(noise.shape[1]) > 0))[..., None]
