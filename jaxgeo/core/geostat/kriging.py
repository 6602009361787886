"""Kriging with a known covariance: one factorisation serves any number of targets.

With Σ = LL′, L⁻¹X = QR, and c and x a target's covariances with the data and its covariates,

    mean = x′β̂ + (L⁻¹c)′ L⁻¹(y − Xβ̂)
    variance = c₀ − ‖L⁻¹c‖² + ‖R⁻ᵀx − Q′L⁻¹c‖²

A design with no columns gives simple kriging, a constant gives ordinary, and more give universal.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxgeo.core.geostat.likelihood import Numbers, Params, Sample, Trend, covariance, fit_trend
from jaxgeo.core.numerics.batching import each, take
from jaxgeo.core.numerics.linalg import invert_lower
from jaxgeo.core.spatial.correlation import Correlation


class Support(NamedTuple):
    """Targets, each the mean over its nodes: one for a point, several for a block."""

    nodes: Float[Numbers, "m k d"]
    design: Float[Numbers, "m p"]


class Moments(NamedTuple):
    mean: Float[Array, "..."]
    variance: Float[Array, "..."]


class Process(eqx.Module):
    """A covariance model, and what is predicted from it.

    Attributes:
        noisy: the target includes the nugget. If not, it is the signal.
        exact: a target on a data site shares that site's nugget, so the datum is returned.
    """

    correlation: Correlation
    params: Params
    noisy: bool = eqx.field(static=True)
    exact: bool = eqx.field(static=True)

    def signal(self, a: Float[Array, "... d"], b: Float[Array, "... d"]) -> Array:
        return self.correlation(self.correlation.lags(a, b), self.params) * self.params["sill"]


class Kriging(eqx.Module):
    """A process conditioned on data. It predicts NaN if rounding would decide the answer."""

    process: Process
    points: Float[Array, "n d"]
    trend: Trend
    whitener: Float[Array, "n n"]

    def __init__(self, process: Process, sample: Sample) -> None:
        sigma = covariance(process.correlation, sample, process.params)
        trend = fit_trend(sigma, sample)
        whitener = invert_lower(trend.factor)
        limit = jnp.finfo(sigma.dtype).eps ** -0.75
        columns = jnp.linalg.norm(trend.r, axis=0)
        solvable = (sigma[0, 0] * (whitener**2).sum(axis=0).max() < limit) & jnp.all(
            columns < limit * jnp.abs(jnp.diag(trend.r))
        )
        self.process, self.points, self.trend = process, sample.points, trend
        self.whitener = jnp.where(solvable, whitener, jnp.nan)

    def _terms(self, targets: Support) -> tuple[Array, Array, Array, Array]:
        """The mean, L⁻¹c, R⁻ᵀx − Q′L⁻¹c, and the nugget's part of c₀."""
        process, trend, nodes = self.process, self.trend, targets.nodes
        cross = process.signal(nodes[:, :, None], self.points).mean(axis=1)
        nugget = jnp.full(len(nodes), process.params["nugget"] * process.noisy)
        if process.exact:
            # Where k data share the target's place, the target is their mean.
            same = jnp.ones(cross.shape, bool)
            for axis in range(nodes.shape[-1]):
                same &= nodes[:, :, axis] == self.points[:, axis]
            nugget /= jnp.maximum(jnp.sum(same, axis=1, dtype=nugget.dtype), 1)
            cross += jnp.where(same, nugget[:, None], 0)
        white = cross @ self.whitener.T
        gap = solve_triangular(trend.r, targets.design.T, trans="T").T - white @ trend.q
        return targets.design @ trend.beta + white @ trend.residual, white, gap, nugget

    def predict(self, targets: Support) -> Moments:
        mean, white, gap, nugget = self._terms(targets)
        own = self.process.signal(targets.nodes[:, :, None], targets.nodes[:, None])
        prior = own.mean(axis=(1, 2)) + nugget
        variance = prior - (white**2).sum(axis=1) + (gap**2).sum(axis=1)
        rounding = 8 * len(self.points) ** 0.5 * jnp.finfo(variance.dtype).eps * prior
        return Moments(mean, jnp.where(variance < rounding, 0, variance))

    def joint(self, targets: Support) -> tuple[Float[Array, " m"], Float[Array, "m m"]]:
        """The mean and covariance of point targets."""
        mean, white, gap, nugget = self._terms(targets)
        points = targets.nodes[:, 0]
        shared = (points[:, None] == points).all(-1) if self.process.exact else jnp.eye(len(mean))
        prior = self.process.signal(points[:, None], points) + shared * nugget
        return mean, prior - white @ white.T + gap @ gap.T

    def leave_one_out(self) -> Moments:
        """Each datum's error, and its variance, when predicted from the rest (Dubrule 1983)."""
        projected = self.whitener - self.trend.q @ (self.trend.q.T @ self.whitener)
        precision = (projected**2).sum(axis=0)
        # A datum that alone determines a coefficient cannot be predicted without itself.
        floor = jnp.finfo(precision.dtype).eps * (self.whitener**2).sum(axis=0)
        precision = jnp.where(precision > floor, precision, jnp.nan)
        return Moments(self.trend.residual @ self.whitener / precision, 1 / precision)


def krige(
    process: Process, sample: Sample, targets: Support, neighbours: Int[Array, "m k"] | None = None
) -> Moments:
    """From all the sites; or each target from its own, which alone then estimate the trend."""
    if neighbours is None:
        return Kriging(process, sample).predict(targets)

    def one(item: tuple[Support, Array]) -> Moments:
        target, index = item
        return take(krige(process, take(sample, index), take(target, None)), 0)

    return each(one, (targets, neighbours))
