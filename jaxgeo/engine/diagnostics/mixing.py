"""The Savage–Dickey ratio p(δ_i = 1 | y) / p(δ_i = 1) of the Gaussian-log-Gaussian model.

Both densities are taken on the scale of u = ln δ_i, where the Jacobian at δ_i = 1 is one.
"""

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from jaxgeo.core.models.dense import invert
from jaxgeo.core.models.glg import GaussianLogGaussian
from jaxgeo.core.models.interface import Params
from jaxgeo.core.models.latent import jittered
from jaxgeo.core.models.priors import Priors
from jaxgeo.core.numerics.batching import call
from jaxgeo.core.numerics.special import normal_log_density
from jaxgeo.engine.diagnostics.draws import mixing_roots, rescaled
from jaxgeo.runtime.mapping import map_items

_STEP = 0.2
_NODES = _STEP * np.arange(-16, 17)[:, None]
_BANDWIDTH = 0.15  # in posterior standard deviations


def _given_the_rest(matrix: Array, values: Array) -> tuple[Array, Array]:
    """The mean and variance of each of some jointly normal values, given all the others."""
    precision, gradient = invert(matrix, values)[1]
    variance = 1 / jnp.diagonal(precision)
    return values - gradient * variance, variance


def conditional_density(model: GaussianLogGaussian, params: Params) -> tuple[Array, Array]:
    """Each ln δ_i's density at zero given y and all other parameters, and its rough spread.

    The density is normalised by the trapezoid rule on a sinh grid around the draw's own value.
    """
    own, mixing, nugget = params["log_delta"], params["mixing"], params["nugget"]
    field = mixing * jittered(model.correlations(params))
    prior_mean, prior_variance = _given_the_rest(field, own + mixing / 2)
    z, matrix = rescaled(model, params)
    mean, variance = _given_the_rest(matrix, z)
    signal = jnp.maximum(variance - nugget * mixing_roots(model, params) ** 2, 0)

    def log_joint(u: Array) -> Array:
        spread = signal * jnp.exp(-u) + nugget
        misfit = (model.residual(params) - mean * jnp.exp(-u / 2)) ** 2 / spread
        return -((u + mixing / 2 - prior_mean) ** 2 / prior_variance + misfit + jnp.log(spread)) / 2

    information = mean**2 / (4 * variance) + (signal / variance) ** 2 / 2
    sd = (1 / prior_variance + information) ** -0.5
    nodes = jnp.asarray(_NODES, own.dtype)
    grid = jnp.clip(own + 3 * sd * jnp.sinh(nodes), -60, 60)
    log_total = logsumexp(log_joint(grid) + jnp.log(3 * _STEP * sd * jnp.cosh(nodes)), 0)
    return jnp.exp(log_joint(jnp.zeros_like(own)) - log_total), sd


def prior_density(priors: Priors) -> Float[Array, ""]:
    """The density of ln δ_i at zero: that of N(−mixing/2, mixing), averaged over `mixing`."""
    if "mixing" in priors.fixed:
        mixing, log_weights = priors.fixed["mixing"][None], jnp.zeros(1)
    else:
        mixing, log_slopes = priors.scalars["mixing"].constrain(jnp.linspace(-12, 6, 400))
        log_weights = priors.scalars["mixing"].log_density(mixing) + log_slopes
    log_densities = normal_log_density(mixing / 4, jnp.log(mixing), 1)
    return jnp.exp(logsumexp(log_weights + log_densities) - logsumexp(log_weights))


def savage_dickey(
    model: GaussianLogGaussian, draws: dict[str, np.ndarray]
) -> Float[np.ndarray, " n"]:
    """The Bayes factor for δ_i = 1, from the mean of the conditional densities.

    A repeated site or a smooth field pins δ_i to its neighbours. Its conditional densities are
    then spikes that nearly all miss zero, and a kernel estimate takes their place.
    """
    densities, sds = map_items(
        conditional_density, model, draws, item_bytes=model.draw_bytes(), stage="testing δ = 1"
    )
    log_delta = draws["log_delta"].astype(float)
    bandwidth = np.maximum(_BANDWIDTH * log_delta.std(0), 1e-9)
    kernels = np.exp(-((log_delta / bandwidth) ** 2) / 2) / (bandwidth * np.sqrt(2 * np.pi))
    smooth = (np.median(np.nan_to_num(sds), 0) > bandwidth) & np.isfinite(densities)
    return np.where(smooth, densities, kernels).mean(0) / float(call(prior_density, model.priors))
