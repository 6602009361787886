"""Standardised spatial residuals, and the probabilities of outliers that they give.

The definitions follow Lobo and Fonseca's paper on spatial outlier detection, with Δ^½ applied
before the inverse root, since only that order whitens.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtr, stdtr

from jaxgeo.core.models.interface import Params
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.numerics.batching import count_of, take
from jaxgeo.engine.diagnostics.draws import rescaled
from jaxgeo.runtime.mapping import map_items

_MOST_ENTRIES = 2**20


def whiten(model: LinearModel, params: Params) -> Float[Array, " n"]:
    """With the symmetric root, which alone does not depend on the order of the rows."""
    z, matrix = rescaled(model, params)
    values, vectors = jnp.linalg.eigh(matrix, symmetrize_input=False)
    return vectors @ (z @ vectors / jnp.sqrt(values))


def standardised_residuals(
    model: LinearModel, draws: dict[str, np.ndarray], rng: np.random.Generator
) -> Float[np.ndarray, "s n"]:
    """Residuals that are independent and standard normal at the true parameters.

    A draw whose covariance is singular to rounding gives a row that is not finite.
    """
    white = map_items(whiten, model, draws, item_bytes=2 * model.draw_bytes(), stage="whitening")
    white = white.astype(float)
    if "df" not in draws:
        return white
    df = draws["df"].astype(float)
    precision = rng.gamma((df + model.n) / 2) * 2 / (df + (white**2).sum(1))
    return white * np.sqrt(precision)[:, None]


def concordance(model: LinearModel, draws: dict[str, np.ndarray]) -> Float[np.ndarray, " n"]:
    """P(y_rep > y | y), where y_rep shares the data's parameters but not their field."""
    y, design, count = np.asarray(model.y, float), np.asarray(model.design), count_of(draws)

    def total(some: dict[str, np.ndarray]) -> np.ndarray:
        signal = some["sill"][:, None] * np.exp(-some.get("log_delta", 0.0))
        z = (some["beta"] @ design.T - y) / np.sqrt(signal + some["nugget"][:, None])
        return (stdtr(some["df"][:, None], z) if "df" in some else ndtr(z)).sum(0)

    step = max(1, _MOST_ENTRIES // model.n)
    return (
        np.sum([total(take(draws, slice(i, i + step))) for i in range(0, count, step)], 0) / count
    )
