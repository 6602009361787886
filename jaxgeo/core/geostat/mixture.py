"""Quantiles of the predictive mixture at each target."""

from collections.abc import Callable
from functools import cache

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxgeo.core.geostat.kriging import Moments
from jaxgeo.core.models.predictive import LocationScale


@cache
def mixture_quantiles(levels: tuple[float, ...]) -> Callable[[Moments], Float[Array, "levels m"]]:
    """The function that takes s × m standardised normals to the quantiles of m equal mixtures."""

    def quantiles(components: Moments) -> Array:
        count, centre = len(components.mean), components.mean.mean(axis=0)
        location = (components.mean - centre).T
        scale = jnp.sqrt(jnp.maximum(components.variance.T, jnp.finfo(centre.dtype).eps))
        # With no nugget, a data site is known exactly.
        known = (components.variance == 0).all(axis=0)
        mixture, weights = LocationScale(location, scale), jnp.full(count, 1 / count)
        found = [
            mixture.lower_quantile(weights, level)[0]
            if level <= 0.5
            else mixture.upper_quantile(weights, 1 - level)[0]
            for level in levels
        ]
        return centre + jnp.where(known, 0, jnp.array(found).reshape(len(levels), len(centre)))

    return quantiles
