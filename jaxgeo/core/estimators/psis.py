"""Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry 2024)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxgeo.core.errors import InputError
from jaxgeo.core.numerics.guard import guarded


class Smoothed(NamedTuple):
    """Importance ratios after Pareto smoothing, with their diagnostic.

    Attributes:
        log_ratios: on the scale of the input, so that their mean still estimates the same thing.
        pareto_k: the tail's shape; 0 where the ratios are constant, which is the harmless case.
    """

    log_ratios: Float[Array, " s"]
    pareto_k: Float[Array, ""]


def tail_length(draws: int) -> int:
    return math.ceil(min(0.2 * draws, 3 * math.sqrt(draws)))


def pareto_limit(draws: int) -> float:
    """The k above which this many draws give an unreliable mean."""
    return min(0.7, 1 - 1 / math.log10(draws))


def _fit_pareto(excess: Float[Array, " m"]) -> tuple[Array, Array]:
    """Shape and scale of a generalised Pareto from ascending values (Zhang and Stephens 2009)."""
    size = len(excess)
    points = 30 + math.isqrt(size)
    grid = (1 - np.sqrt(points / (np.arange(points) + 0.5))).astype(excess.dtype)
    quartile = jnp.maximum(excess[max(int(size / 4 + 0.5) - 1, 0)], 1e-30)
    rates = 1 / excess[-1] + grid / (3 * quartile)
    shapes = jnp.log1p(-rates[:, None] * excess).mean(1)
    profile = size * (jnp.log(-rates / shapes) - shapes - 1)
    rate = (rates * jax.nn.softmax(jnp.nan_to_num(profile, nan=-jnp.inf))).sum()
    shape = jnp.log1p(-rate * excess).mean()
    return (size * shape + 5) / (size + 10), -shape / rate


def smooth(log_ratios: Float[Array, " s"]) -> Smoothed:
    """Replace the largest ratios by the expected order statistics of a Pareto fitted to them."""
    size, top = tail_length(len(log_ratios)), log_ratios.max()
    # Selection is far quicker in single precision; the order of near ties is then put right.
    largest = jax.lax.top_k((log_ratios - top).astype(jnp.float32), size + 1)[1]
    if log_ratios.dtype == jnp.float32:
        largest = largest[np.arange(size, -1, -1)]  # With [::-1], XLA would sort them all.
    else:
        largest = largest[jnp.argsort(log_ratios[largest])]
    values = jnp.exp(log_ratios[largest] - top)
    cutoff, excess = values[0], values[1:] - values[0]

    flat = excess[-1] < jnp.sqrt(jnp.finfo(excess.dtype).eps)
    levels = ((np.arange(size) + 0.5) / size).astype(excess.dtype)
    shape, scale = _fit_pareto(jnp.where(flat, levels, excess))
    tail = jnp.log(cutoff + scale * jnp.expm1(-shape * jnp.log1p(-levels)) / shape)
    tail = jnp.where(
        flat | ~jnp.isfinite(tail), log_ratios[largest[1:]], jnp.minimum(tail, 0) + top
    )
    # Where the tail underflows the fit is meaningless, and Hill's estimator needs only the logs.
    hill = jnp.minimum(log_ratios[largest] - log_ratios[largest[0]], 1e3)
    shape = jnp.where(cutoff < 1e-30, jnp.fmax(shape, jnp.nanmean(hill)), shape)
    return Smoothed(log_ratios.at[largest[1:]].set(tail), jnp.where(flat, 0, shape))


@guarded
def psis(log_ratios: Float[ArrayLike, "... s"]) -> Smoothed:
    """Pareto-smooth the log importance ratios on the last axis; at least 25 of them.

    The largest min(s/5, 3√s) ratios are replaced by the quantiles of a generalised Pareto fitted to
    them. Its shape, `pareto_k`, should be below 0.7 (Vehtari and others 2024).
    """
    if not np.ndim(log_ratios) or np.shape(log_ratios)[-1] < 25:
        raise InputError(
            f"psis needs at least 25 ratios on the last axis, not {np.shape(log_ratios)}."
        )
    return Smoothed(*jnp.vectorize(smooth, signature="(s)->(s),()")(1.0 * jnp.asarray(log_ratios)))
