"""Predict held-out rows from the rest: for batches of draws and splits, and at one θ."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxgeo.core.errors import InputError
from jaxgeo.core.models.interface import HeldOut, Model, Params, Request, Split
from jaxgeo.core.models.latent import fresh_draws
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.models.public import standardised
from jaxgeo.core.numerics.batching import each
from jaxgeo.core.numerics.guard import guarded


def factorise_draws(model: Model, draws: Params, keys: Array, request: Request) -> PyTree:
    factors = each(lambda draw: model.factorise(draw[0], draw[1], request), (draws, keys))
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), factors)


def predict_splits(
    model: Model, factors: PyTree, splits: Split, alpha: Array, request: Request
) -> HeldOut:
    return each(lambda split: model.held_out(factors, split, alpha, request), splits)


def kernel_bytes(model: Model, request: Request) -> int:
    """The working memory of one draw and one split."""
    return 32 * request.width**2 * (1 + model.latent * fresh_draws(request))


def predictive_bytes(request: Request) -> int:
    """The memory of what is kept of one draw and one split."""
    return 40 + request.scored * (16 if request.replicates else 8)


class Prediction(NamedTuple):
    """Of y_V given y_T and θ, in the data's units. The mean and variance have seven digits."""

    mean: Float[Array, " k"]
    variance: Float[Array, " k"]
    log_density: Float[Array, ""]


@guarded
def predict(
    model: LinearModel, params: Mapping[str, Any], rows: Int[ArrayLike, " k"]
) -> Prediction:
    """f(y_V | y_T, θ) for the distinct `rows` V given all the others, differentiable in θ.

    With Q = Σ⁻¹ and r = y − Xβ, the mean is y_V − (Q_VV)⁻¹(Qr)_V and the covariance is (Q_VV)⁻¹.
    To predict at new sites, build the model with those sites too, and the mean of y at each.
    `params` is as for `log_likelihood`. A row that does not exist gives NaN.
    """
    if np.ndim(rows) != 1 or not 0 < np.size(rows) < model.n:
        raise InputError(f"rows must list from 1 to {model.n - 1} rows, not {np.shape(rows)}.")
    held, k = jnp.asarray(rows), np.size(rows)
    found = standardised(model, params, latent=True)
    found["beta"] -= model.scales.coefficients(model.scales.beta_origin)
    request, every = Request(k, k, model.n - k, integrate=False), jnp.ones(k, bool)
    factors = model.factorise(found, jax.random.key_data(jax.random.key(0)), request)
    factors = jax.tree.map(lambda leaf: leaf[..., None], factors)
    given = model.held_out(factors, Split(held, every, every), jnp.ones_like(model.unit), request)
    exists = (held >= 0).all() & (held < model.n).all() & (jnp.diff(jnp.sort(held)) > 0).all()
    unit = jnp.where(exists, model.unit, jnp.nan)
    return Prediction(
        model.observed[held] + unit * given.predictive.location[:, 0],
        unit**2 * given.predictive.variance()[:, 0],
        given.log_scored[0] - k * jnp.log(unit),
    )
