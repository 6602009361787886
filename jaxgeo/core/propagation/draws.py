"""Draws of β and the field from the Gaussian approximation at a node, and a check on its shape."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxgeo.core.models.interface import Params
from jaxgeo.core.propagation.held_out import Node
from jaxgeo.core.propagation.model import LatentGaussian, white_variance
from jaxgeo.core.propagation.sites import Sites, compare

_POWER_STEPS = 8


def draw(
    model: LatentGaussian, position: Float[Array, " d"], sites: Sites, keys: PRNGKeyArray
) -> Params:
    """A draw for each key: β, then S given β, then each row's own e. The `field` is S + e.

    S follows Matheron's rule. With S* from the prior, ε standard normal, and r the scaled residual
    at each location, S = S* + W^-½ (I − B⁻¹)(r − W^½ S* − ε).
    """
    params, windows = model.priors.constrain(position)[0], model.windows
    pseudo, share, root, whitener, _, mean, beta_root = model.conditioner(params)(sites)
    edges, nugget = (
        [len(mean), len(mean) + len(root), len(mean) + 2 * len(root)],
        white_variance(params),
    )
    noise = jax.vmap(lambda key: jax.random.normal(key, (edges[-1] + model.n,)), out_axes=1)(keys)
    for_beta, for_prior, for_data, for_rows = jnp.split(noise, edges)
    beta = mean[:, None] + beta_root @ for_beta
    residual = (sites.value - model.offset)[:, None] - model.design @ beta
    prior, scale = windows.colour(params, for_prior), pseudo.scale[:, None]
    gap = windows.total(share[:, None] * scale * residual) - root[:, None] * prior - for_data
    gap -= windows.scatter(whitener @ (whitener.mT @ windows.gather(gap)))
    shared = (prior + gap / root[:, None])[windows.location]
    spread = jnp.sqrt(nugget / (1 + nugget * sites.precision))[:, None]
    field = shared + nugget * scale**2 * (residual - shared) + spread * for_rows
    scalars = {name: jnp.full(len(keys), value) for name, value in params.items()}
    return {**scalars, "beta": beta.T, "field": field.T}


def trend_skewness(model: LatentGaussian, node: Node) -> Float[Array, ""]:
    """The largest skewness that the approximation leaves out of any combination of the β.

    To first order it is Σ κ_i ρ_i³, with κ_i the skewness of row i's tilted distribution, and ρ_i
    the correlation of η_i with the combination. Power iteration finds the worst one.
    """
    pseudo, leverage = node.posterior.pseudo, node.posterior.leverage
    tilted = compare(model.family, node.params, node.sites, pseudo)[1]
    links = leverage * (pseudo.scale / node.sites.precision / jnp.sqrt(tilted.variance))[:, None]

    def turn(_: int, directions: Array) -> Array:
        pulled = (tilted.skewness * (directions @ links.T) ** 2) @ links
        return pulled / jnp.maximum(jnp.linalg.norm(pulled, axis=1, keepdims=True), 1e-30)

    directions = jax.lax.fori_loop(0, _POWER_STEPS, turn, jnp.eye(links.shape[1]))
    return jnp.abs((directions @ links.T) ** 3 @ tilted.skewness).max(initial=0)
