"""Kriging with a known covariance: one factorisation serves any number of targets.

With Σ = LL′, L⁻¹X = QR, and c and x a target's covariances with the data and its covariates,

    mean = x′β̂ + (L⁻¹c)′ L⁻¹(y − Xβ̂)
    variance = c₀ − ‖L⁻¹c‖² + ‖R⁻ᵀx − Q′L⁻¹c‖²

A design with no columns gives simple kriging, a constant gives ordinary, and more give universal.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxgeo.core.geostat.likelihood import Numbers, Params, Sample, Trend, covariance, fit_trend
from jaxgeo.core.numerics.batching import each, take
from jaxgeo.core.numerics.linalg import cholesky, invert_lower, solve_lower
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

    def towards(
        self, points: Float[Array, "n d"], nodes: Float[Array, "m k d"]
    ) -> tuple[Float[Array, "m n"], Float[Array, " m"]]:
        """The targets' covariances c with data at `points`, and the nugget's part of their c₀."""
        cross = self.signal(nodes[:, :, None], points).mean(axis=1)
        nugget = jnp.full(len(nodes), self.params["nugget"] * self.noisy)
        if self.exact:
            # Where k data share the target's place, the target is their mean.
            same = jnp.ones(cross.shape, bool)
            for axis in range(nodes.shape[-1]):
                same &= nodes[:, :, axis] == points[:, axis]
            nugget /= jnp.maximum(jnp.sum(same, axis=1, dtype=nugget.dtype), 1)
            cross += jnp.where(same, nugget[:, None], 0)
        return cross, nugget

    def variance(self, nodes: Array, nugget: Array, white: Array, gap: Array) -> Array:
        """c₀ − ‖white‖² + ‖gap‖², which is 0 if rounding could explain it."""
        prior = self.signal(nodes[:, :, None], nodes[:, None]).mean(axis=(1, 2)) + nugget
        variance = prior - (white**2).sum(axis=1) + (gap**2).sum(axis=1)
        rounding = 8 * white.shape[1] ** 0.5 * jnp.finfo(variance.dtype).eps * prior
        return jnp.where(variance < rounding, 0, variance)


def _largest_condition(like: Array) -> float:
    return float(jnp.finfo(like.dtype).eps ** -0.75)


class Kriging(eqx.Module):
    """A process conditioned on data. It predicts NaN if rounding would decide the answer."""

    process: Process
    points: Float[Array, "n d"]
    trend: Trend
    whitener: Float[Array, "n n"]

    def __init__(self, process: Process, sample: Sample, pinned: Array | None = None) -> None:
        sigma = covariance(process.correlation, sample, process.params)
        trend = fit_trend(sigma, sample, pinned)
        whitener, limit = invert_lower(trend.factor), _largest_condition(sigma)
        columns = jnp.linalg.norm(trend.r, axis=0)
        solvable = (sigma[0, 0] * (whitener**2).sum(axis=0).max() < limit) & jnp.all(
            columns < limit * jnp.abs(jnp.diag(trend.r))
        )
        self.process, self.points = process, sample.points
        self.trend = trend._replace(factor=jnp.where(solvable, trend.factor, jnp.nan))
        self.whitener = jnp.where(solvable, whitener, jnp.nan)

    def terms(self, cross: Float[Array, "m n"], design: Array) -> tuple[Array, Array, Array]:
        """The mean, L⁻¹c and R⁻ᵀx − Q′L⁻¹c, each linear in (c, x)."""
        trend = self.trend
        white = solve_lower(trend.factor, cross.T).T
        gap = solve_triangular(trend.r, design.T, trans="T").T - white @ trend.q
        return design @ trend.beta + white @ trend.residual, white, gap

    def predict(self, targets: Support) -> Moments:
        cross, nugget = self.process.towards(self.points, targets.nodes)
        mean, white, gap = self.terms(cross, targets.design)
        return Moments(mean, self.process.variance(targets.nodes, nugget, white, gap))

    def joint(self, targets: Support) -> tuple[Float[Array, " m"], Float[Array, "m m"]]:
        """The mean and covariance of point targets."""
        cross, nugget = self.process.towards(self.points, targets.nodes)
        mean, white, gap = self.terms(cross, targets.design)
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


def _from_neighbours(
    predict: Callable[[Sample, Support], Moments], sample: Sample, targets: Support, near: Array
) -> Moments:
    def one(item: tuple[Support, Array]) -> Moments:
        return take(predict(take(sample, item[1]), take(item[0], None)), 0)

    return each(one, (targets, near))


def krige_locally(
    process: Process, sample: Sample, targets: Support, neighbours: Int[Array, "m k"]
) -> Moments:
    """Each target from its own sites, which alone estimate the trend.

    They may not determine all of it, as when they lack a class. The prediction is still unique if
    the target's covariates are a combination of theirs, and is NaN otherwise.
    """

    def predict(sample: Sample, target: Support) -> Moments:
        design, p = sample.design, sample.design.shape[1]
        if not p:
            return Kriging(process, sample).predict(target)
        null = null_projector(design)
        unmet = jnp.abs(target.design @ null).sum(1) / (jnp.abs(target.design).sum(1) + 1)
        mean, variance = Kriging(process, sample, null).predict(target)
        return Moments(jnp.where(unmet < jnp.finfo(mean.dtype).eps ** 0.4, mean, jnp.nan), variance)

    return _from_neighbours(predict, sample, targets, neighbours)


def null_projector(design: Float[Array, "k p"]) -> Float[Array, "p p"]:
    """Onto the coefficients that these rows say nothing of, by Gram–Schmidt with pivoting."""
    floor = jnp.finfo(design.dtype).eps ** 1.25 * (design**2).sum(1).max()

    def remove(_: int, null: Array) -> Array:
        rows = design @ null @ null
        row = rows[(rows**2).sum(1).argmax()]
        return null - jnp.where(row @ row > floor, jnp.outer(row, row) / (row @ row), 0)

    p = design.shape[1]
    return jax.lax.fori_loop(0, p, remove, jnp.eye(p, dtype=design.dtype))


def krige_residuals(
    process: Process, sample: Sample, targets: Support, neighbours: Int[Array, "m k"] | None = None
) -> Moments:
    """Simple kriging about a trend that was estimated elsewhere, allowing for its error.

    If β has mean b and covariance BB′, then `sample.y` is y − Xb, and the designs are XB and x′B.
    With λ = Σ⁻¹c, the mean is λ′(y − Xb) and the variance is c₀ − λ′c + ‖B′(x − X′λ)‖². From all
    the sites, and with generalised least squares for b and B, that is universal kriging.
    """

    def predict(sample: Sample, targets: Support) -> Moments:
        sigma = covariance(process.correlation, sample, process.params)
        factor, m = cholesky(sigma), len(targets.nodes)
        cross, nugget = process.towards(sample.points, targets.nodes)
        solved = solve_lower(factor, jnp.vstack([cross, sample.design.T, sample.y]).T).T
        white, kriged = solved[:m], solved[:m] @ solved[m:].T
        variance = process.variance(targets.nodes, nugget, white, targets.design - kriged[:, :-1])
        solvable = sigma[0, 0] < _largest_condition(sigma) * jnp.diagonal(factor).min() ** 2
        return Moments(jnp.where(solvable, kriged[:, -1], jnp.nan), variance)

    if neighbours is None:
        return predict(sample, targets)
    return _from_neighbours(predict, sample, targets, neighbours)
