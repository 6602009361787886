"""Regressions whose rows are independent given the parameters: no space, and no field."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxgeo.core.models.families import Family
from jaxgeo.core.models.interface import HeldOut, Model, Params, Point, Request, Split, Tempering
from jaxgeo.core.models.predictive import LocationScale, Predictive, Sampled, single
from jaxgeo.core.models.priors import Priors
from jaxgeo.core.numerics.special import mean_length


class Factors(NamedTuple):
    """What every split needs of one draw.

    Attributes:
        terms: each row's log density.
        replicate: a draw of y_rep − y.
    """

    params: Params
    eta: Float[Array, " n"]
    terms: Float[Array, " n"]
    log_whole: Array
    replicate: Float[Array, " n"]


class Regression(Model):
    """y follows `family` at η = offset + Xβ, plus a field if there is one."""

    family: Family
    design: Float[Array, "n p"]
    offset: Float[Array, " n"]
    priors: Priors

    def trend(self, params: Params) -> Float[Array, " n"]:
        return self.offset + self.design @ params["beta"]


class Independent(Regression):
    """A position is the free scalars, and then β."""

    @property
    def free(self) -> int:
        return len(self.priors.coordinates) + self.design.shape[1]

    def starts(self) -> Float[np.ndarray, "1 d"]:
        return np.pad(self.priors.starts()[1:2], ((0, 0), (0, self.design.shape[1])))

    def draw_bytes(self) -> int:
        return 96 * self.n

    def target(self, tempering: Tempering) -> Callable[[Float[Array, " d"]], Point]:
        powers = (tempering.split.roles(self.n)[:, None] < jnp.array([1, 2])) @ tempering.powers

        def evaluate(position: Float[Array, " d"]) -> Point:
            scalars, beta = jnp.split(position, [len(self.priors.coordinates)])
            params, log_prior = self.priors.constrain(scalars)
            params["beta"] = beta
            # A row with no power may lie so far out that its density overflows.
            terms = self.family.log_density(jnp.where(powers > 0, self.trend(params), 0), params)
            total = log_prior + self.priors.log_beta(beta) + powers @ terms
            return Point(total, params, jnp.ones(()))

        return evaluate

    def factorise(self, params: Params, key: PRNGKeyArray, request: Request) -> Factors:
        eta = self.trend(params)
        terms = self.family.log_density(eta, params)
        replicate = self.family.simulate(key, eta, params) - self.family.y
        return Factors(params, eta, terms, terms.sum(), replicate)

    def held_out(self, factors: Factors, split: Split, alpha: Array, request: Request) -> HeldOut:
        terms, k = factors.terms[split.rows], request.scored
        log_left_out, log_scored = (
            jnp.where(used[:, None], terms, 0).sum(0) for used in (split.left_out, split.scored)
        )
        rows, scored = split.rows[-k:], split.scored[-k:]
        replicate = factors.replicate[rows]
        predictive: Predictive = Sampled(single(replicate), single(terms[-k:]))
        mahalanobis = None
        if not self.family.link:
            predictive, mahalanobis = self._located(factors, rows, scored)
        return HeldOut(
            (1 - alpha) * factors.log_whole - log_left_out,
            log_scored,
            log_scored,
            predictive,
            mahalanobis,
            replicate if request.replicates else None,
        )

    def _located(self, factors: Factors, rows: Array, scored: Array) -> tuple[Predictive, Array]:
        """The predictive in closed form, and the Mahalanobis score."""
        error = single(factors.eta[rows] - self.family.y[rows, None])
        scale = jnp.broadcast_to(single(jnp.sqrt(factors.params["nugget"])), error.shape)

        def square(values: Array) -> Array:
            return jnp.where(scored[:, None], (single(values) / scale) ** 2, 0).sum(0)

        if "df" in factors.params:
            predictive = LocationScale(error, scale, single(factors.params["df"]))
            return predictive, jnp.sqrt(square(factors.replicate[rows]))
        return LocationScale(error, scale), mean_length(square(error), single(scored.sum()))
