"""Kriging many targets that lie close together, for far less than n² operations each.

Across a small tile, the covariance with a distant site is a smooth function of the target's place,
which a Chebyshev polynomial reproduces almost to rounding. So c = A′f, where f holds the exact
covariances with the few near sites and the polynomial basis at the target. The kriging mean is then
linear in (f, x) and the variance quadratic, with coefficients that are solved for once a tile.
This is the split into near and far fields of the fast multipole method.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.polynomial import chebyshev

from jaxgeo.core.geostat.kriging import Kriging, Moments, Support

_ORDER = 9
_AXIS = chebyshev.chebpts1(_ORDER)
_DEGREES = np.array([(i, j) for i in range(_ORDER) for j in range(_ORDER) if i + j <= _ORDER])
_PROBES = 24

PROXIES = np.stack(np.meshgrid(_AXIS, _AXIS), -1).reshape(-1, 2)
"""Where the far field is measured, in a tile that spans −1 to 1."""
TOLERANCE = 1e-7
"""At a probe, as a share of the process's standard deviation or variance."""


def _basis(places: Float[Array, "m 2"]) -> Float[Array, "terms m"]:
    terms = [jnp.ones_like(places.T), places.T]
    for _ in range(2, _ORDER):
        terms.append(2 * places.T * terms[-1] - terms[-2])
    table = jnp.stack(terms, 1)
    return table[0][_DEGREES[:, 0]] * table[1][_DEGREES[:, 1]]


def krige_tile(
    kriging: Kriging,
    targets: Support,
    places: Float[Array, "m 2"],
    proxies: Float[Array, "proxies 1 d"],
    near: Int[Array, " k"],
) -> tuple[Moments, Bool[Array, ""]]:
    """Predictions at point targets, and whether they can stand for `Kriging.predict`.

    They can if they match it at some probes and along the tile's edge, and if no variance is so
    near 0 that the tolerance would show.

    Args:
        places: of the targets in the tile, and `proxies` the points of `PROXIES` in it.
        near: the sites in and around the tile.
    """
    process, (m, p), n = kriging.process, targets.design.shape, len(kriging.points)
    at_proxies = np.cos(np.arccos(PROXIES)[:, None] * _DEGREES).prod(-1)
    fit = jnp.asarray(np.linalg.pinv(at_proxies), places.dtype)
    is_near = near[:, None] == jnp.arange(n)
    far = fit @ jnp.where(is_near.any(0), 0, process.signal(proxies, kriging.points))
    cross = jnp.vstack([is_near, far, jnp.zeros((p, n), far.dtype)])
    design = jnp.eye(len(cross), p, p - len(cross), dtype=far.dtype)
    slopes, white, gap = kriging.terms(cross, design)

    close, nugget = process.towards(kriging.points[near], targets.nodes)
    features = jnp.vstack([close.T, _basis(places), targets.design.T])
    explained = (((white @ white.T - gap @ gap.T) @ features) * features).sum(0)
    prior = process.params["sill"] + nugget
    mean, variance = slopes @ features, prior - explained

    sides = places @ jnp.array([[1, 1, -1, -1], [1, -1, 1, -1]], places.dtype)
    probes = jnp.append(np.linspace(0, m - 1, _PROBES - 4).astype(int), sides.argmax(0))
    exact = kriging.predict(Support(targets.nodes[probes], targets.design[probes]))
    errors = abs(exact.mean - mean[probes]) / prior[probes] ** 0.5
    errors = jnp.maximum(errors, abs(exact.variance - variance[probes]) / prior[probes])
    sound = (errors.max() < TOLERANCE) & (variance > 1000 * TOLERANCE * prior).all()
    return Moments(mean, variance), sound
