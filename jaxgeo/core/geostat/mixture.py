"""The predictive mixture at each target: the few draws that it needs, and its quantiles."""

from collections.abc import Callable
from functools import cache
from itertools import combinations_with_replacement

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxgeo.core.geostat.kriging import Moments
from jaxgeo.core.models.predictive import LocationScale


def representatives(
    draws: Float[np.ndarray, "s d"], degree: int
) -> tuple[Int[np.ndarray, " k"], Float[np.ndarray, " k"]]:
    """A few of the draws, with weights that give every polynomial of this degree its mean over all.

    By Tchakaloff's theorem as many draws as there are monomials are enough, and non-negative least
    squares finds them. That many are returned, so that shapes repeat; some may have no weight.
    """
    from scipy.optimize import nnls

    count, d = draws.shape
    white, spread, _ = np.linalg.svd(draws - draws.mean(0), full_matrices=False)
    white = np.c_[np.ones(count), white * np.sqrt(count) * (spread > 1e-9)]
    powers = list(combinations_with_replacement(range(d + 1), degree))
    basis, spread, _ = np.linalg.svd(white[:, powers].prod(-1), full_matrices=False)
    basis = basis[:, spread > 1e-10 * spread[0]].T
    # With columns of one length the search has no liking for outlying draws.
    lengths = np.linalg.norm(basis, axis=0)
    weights = nnls(basis / lengths, basis.mean(1), maxiter=100 * len(basis))[0] / lengths
    chosen = np.argsort(-weights)[: len(powers)]
    return chosen, weights[chosen] / weights[chosen].sum()


@cache
def mixture_quantiles(levels: tuple[float, ...]) -> Callable[[Moments, Array], Array]:
    """The function from s × m standardised normals, and s weights, to m mixtures' quantiles."""

    def quantiles(components: Moments, weights: Float[Array, " s"]) -> Float[Array, "levels m"]:
        centre = (weights[:, None] * components.mean).sum(axis=0)
        location = (components.mean - centre).T
        scale = jnp.sqrt(jnp.maximum(components.variance.T, jnp.finfo(centre.dtype).eps))
        # With no nugget, a data site is known exactly.
        known = (components.variance == 0).all(axis=0)
        mixture = LocationScale(location, scale)
        found = [
            mixture.lower_quantile(weights, level)[0]
            if level <= 0.5
            else mixture.upper_quantile(weights, 1 - level)[0]
            for level in levels
        ]
        return centre + jnp.where(known, 0, jnp.array(found).reshape(len(levels), len(centre)))

    return quantiles
