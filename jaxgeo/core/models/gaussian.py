"""The Gaussian model: y ~ N(Xβ, Σ)."""

from typing import NamedTuple

import jax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxgeo.core.models.covariance import Conditional, Terms
from jaxgeo.core.models.interface import HeldOut, Params, Request, Split
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.models.predictive import LocationScale, single
from jaxgeo.core.numerics import blocks
from jaxgeo.core.numerics.special import mean_length


class Factors(NamedTuple):
    params: Params
    whole: Terms
    log_whole: Array
    covariance: PyTree
    key: Array


def correlated_noise(matrix: Float[Array, "k k s"], keys: Array) -> Float[Array, "k s"]:
    """A draw from N(0, matrix) for each of the raw keys on the last axis."""
    normal = jax.vmap(lambda key: jax.random.normal(key, matrix.shape[:1], matrix.dtype), -1, -1)
    return (blocks.root(matrix) * normal(keys)).sum(1)


class Gaussian(LinearModel):
    def terms(self, params: Params) -> Terms:
        return self.covariance.factorise(params, self.residual(params), Request(1, 1, self.n))[0]

    def simulate(self, key: PRNGKeyArray, params: Params) -> Float[Array, " n"]:
        noise = jax.random.normal(key, (self.n,), self.y.dtype)
        return self.design @ params["beta"] + self.covariance.colour(params, noise)

    def predicts_at_random(self, request: Request) -> bool:
        return request.replicates

    def factorise(self, params: Params, key: PRNGKeyArray, request: Request) -> Factors:
        whole, factors = self.covariance.factorise(params, self.residual(params), request)
        log_whole = self.log_density(params, whole, self.n)
        return Factors(params, whole, log_whole, factors, jax.random.key_data(key))

    def held_out(self, factors: Factors, split: Split, alpha: Array, request: Request) -> HeldOut:
        given = self.covariance.condition(factors.whole, factors.covariance, split, request)
        return self.predict(factors, given, split, alpha, request)

    def predict(
        self, factors: Factors, given: Conditional, split: Split, alpha: Array, request: Request
    ) -> HeldOut:
        log_left_out = self.log_density(factors.params, given.left_out, split.left_out.sum())
        log_scored = self.log_density(factors.params, given.scored, split.scored.sum())
        replicate = None
        if request.replicates and given.matrix is not None:
            replicate = given.error + correlated_noise(given.matrix, factors.key)
        return HeldOut(
            (1 - alpha) * factors.log_whole - log_left_out,
            log_scored,
            log_scored,
            LocationScale(single(given.error), single(given.variance**0.5)),
            mean_length(single(given.scored.quadratic), single(split.scored.sum())),
            replicate,
        )
