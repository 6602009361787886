"""A Gaussian approximation of each row's likelihood, and the integrals over η that it guides."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from jaxgeo.core.models.dense import invert
from jaxgeo.core.models.families import Family
from jaxgeo.core.models.interface import Params
from jaxgeo.core.numerics import blocks
from jaxgeo.core.numerics.arrays import AnyArray
from jaxgeo.core.numerics.batching import call, to_host
from jaxgeo.core.numerics.special import log_mean_exp

_DRAWS = 6
_UNTILTED_SHARE = 0.1  # of draws that come from the prior, which bounds every ratio
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_NEWTON_STEPS, _REFINEMENTS = 100, 3


class SiteApproximation(NamedTuple):
    """g(η) = exp(−(sharpness·(centre − η))²/2)."""

    centre: Float[Array, " n"]
    sharpness: Float[Array, " n"]

    def raised(self, powers: Array) -> "SiteApproximation":
        return SiteApproximation(
            self.centre, self.sharpness * jnp.sqrt(powers.astype(self.centre.dtype))
        )

    def gap(self, eta: Array) -> Array:
        return self.sharpness * (self.centre - eta)

    def log_value(self, eta: Array) -> Array:
        return -(self.gap(eta) ** 2).sum(0) / 2

    def log_tilt(self, eta: Float[Array, " m"], root: Float[Array, "m m"], white: Array) -> Array:
        """log g(η) − log E g, for η = constant + root·white and a standard normal `white`."""
        scaled = self.sharpness[:, None] * root
        terms = invert(jnp.eye(len(eta)) + scaled @ scaled.T, self.gap(eta - root @ white))[0]
        return self.log_value(eta) + (terms.log_det + terms.quadratic) / 2


class Noise(NamedTuple):
    """What one posterior draw needs for r draws of η at m rows."""

    prior: Float[Array, "m r"]
    tilt: Float[Array, "m r"]
    untilted: Bool[Array, " r"]

    @classmethod
    def draw(cls, key: PRNGKeyArray, width: int) -> "Noise":
        normal = jax.random.normal(key, (2 * width + 1, _DRAWS))
        untilted = jax.scipy.special.ndtr(normal[-1]) < _UNTILTED_SHARE
        return cls(normal[:width], normal[width:-1], untilted)


def times(matrix: Float[Array, "m m s"], columns: Float[Array, "m r s"]) -> Float[Array, "m r s"]:
    return (matrix[:, :, None] * columns).sum(1)


def integrate(
    log_function: Callable[[Float[Array, "m r s"]], Float[Array, "r s"]],
    approximation: SiteApproximation,
    normal: tuple[Float[Array, "m 1 s"], Float[Array, "m m s"], Float[Array, "m m s"]],
    noise: Noise,
    own: Float[Array, "m 1 s"] | None = None,
) -> tuple[Float[Array, " s"], Float[Array, " s"]]:
    """The logs of an unbiased estimate of E f(η), and of E g(η), which guides its draws.

    Args:
        normal: the mean of η, its covariance and the Cholesky factor of that.
        own: a draw from the normal times f. With it, the estimate's reciprocal is unbiased instead.
    """
    (mean, covariance, root), sharpness = normal, approximation.sharpness
    spread = jnp.eye(len(mean))[:, :, None] + sharpness * covariance * sharpness[:, 0]
    inverse, _, terms = blocks.sweep(spread, approximation.gap(mean)[:, 0])
    log_mean = -(jnp.log(terms.pivots) + terms.squares).sum(0) / 2

    # Matheron's rule turns a draw from the normal into one from the normal times g.
    prior = mean + times(root, noise.prior)
    gap = times(inverse, approximation.gap(prior) + noise.tilt) - noise.tilt
    tilted = approximation.centre - gap / jnp.where(sharpness > 0, sharpness, 1)
    eta = jnp.where(noise.untilted, prior, tilted)
    if own is not None:
        eta = jnp.concatenate([own, eta], 1)
    log_tilted = math.log1p(-_UNTILTED_SHARE) + approximation.log_value(eta) - log_mean
    log_proposal = jnp.logaddexp(log_tilted, math.log(_UNTILTED_SHARE))
    return log_mean_exp(log_function(eta) - log_proposal), log_mean


def integrate_each(
    family: Family,
    params: Params,
    approximation: SiteApproximation,
    mean: Float[Array, "m 1 s"],
    variance: Float[Array, "m 1 s"],
) -> Float[Array, "m s"]:
    """Each row's own log probability, by Gauss–Hermite quadrature under its normal times g."""
    spread, gap = 1 + variance * approximation.sharpness**2, approximation.gap(mean)
    eta = mean + variance * approximation.sharpness * gap / spread
    eta += jnp.sqrt(variance / spread) * jnp.asarray(_NODES[:, None], float)
    ratios = family.log_density(eta, params) + approximation.gap(eta) ** 2 / 2
    ratios -= (jnp.log(spread) + gap**2 / spread) / 2
    return logsumexp(ratios + jnp.asarray(np.log(_WEIGHTS / _WEIGHTS.sum())[:, None], float), 1)


def _expansion(family: Family, eta: Array, params: Params) -> tuple[SiteApproximation, Array]:
    slope, bend = family.derivatives(eta, params)
    # A flat row would put its centre so far away that g lost its accuracy.
    precision = jnp.maximum(-bend, 0.02 * jnp.abs(slope) + 1e-4)
    height = family.log_density(eta, params).sum()
    return SiteApproximation(eta + slope / precision, jnp.sqrt(precision)), height


class Pilot(NamedTuple):
    """A first fit: each row's mode of η, and the normal that the other rows alone give that η."""

    mode: Float[AnyArray, " n"]
    mean: Float[AnyArray, " n"]
    variance: Float[AnyArray, " n"]

    def approximation(self, family: Family, params: Params) -> SiteApproximation:
        """g matches each likelihood at its row's mode, which moves with the family's parameters."""

        def refine(eta: Array, _: None) -> tuple[Array, None]:
            slope, bend = family.derivatives(eta, params)
            step = (self.variance * slope + self.mean - eta) / (1 - self.variance * bend)
            return eta + 2 * jnp.tanh(step / 2), None

        eta = jnp.broadcast_arrays(self.mode, *(params[name] for name in family.scalars))[0]
        if family.scalars:
            eta = jax.lax.scan(refine, eta, length=_REFINEMENTS)[0]
        return _expansion(family, eta, params)[0]


def at_mode(
    family: Family, params: Params, mean: np.ndarray, covariance: np.ndarray
) -> tuple[Pilot, float]:
    """The fit under this normal prior of η, and Laplace's approximation to the log evidence.

    By Newton's method, on the host.
    """
    eta, identity = mean, np.eye(len(mean))
    for _ in range(_NEWTON_STEPS):
        found, height = to_host(call(_expansion, family, eta, params))
        centre, sharpness = (a.astype(float) for a in found)
        factor = cho_factor(identity + np.outer(sharpness, sharpness) * covariance)
        pull = sharpness * cho_solve(factor, sharpness * (centre - mean))
        step = mean + covariance @ pull - eta
        eta = eta + np.clip(step, -1, 1)
        if np.abs(step).max() < 1e-3:
            break
    evidence = height - pull @ (eta - mean) / 2 - np.log(np.diag(factor[0])).sum()
    variance = (1 / (solve_triangular(factor[0], identity) ** 2).sum(1) - 1) / sharpness**2
    return Pilot(eta, eta - variance * pull, variance), float(evidence)
