"""Counts, presences or amounts over a latent Gaussian field (Diggle, Tawn and Moyeed 1998).

η = offset + Xβ + field, with field ~ N(0, sill·R + nugget·I). Large counts pin the field down, and
presences hardly inform it, so neither it nor its white noise is a good thing to sample or to
redraw. Both jobs go through a Gaussian site approximation g(η) for each row's likelihood, after
Christensen, Roberts and Sköld (2006). It affects efficiency only: every result corrects for it.
"""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from jaxgeo.core.models.dense import Dense, condition_by_precision, invert
from jaxgeo.core.models.independent import Regression
from jaxgeo.core.models.interface import HeldOut, Params, Point, Request, Split, Tempering
from jaxgeo.core.models.latent import field_covariance
from jaxgeo.core.models.predictive import Sampled, single
from jaxgeo.core.models.site_approximation import (
    Noise,
    Pilot,
    integrate,
    integrate_each,
    times,
)
from jaxgeo.core.numerics import blocks
from jaxgeo.core.numerics.batching import take
from jaxgeo.core.numerics.linalg import cholesky, log_determinant, solve_lower


class Factors(NamedTuple):
    """What every split needs of one draw.

    Attributes:
        weighing, scoring: independent noise for the two integrals of a split.
        fresh, responding: noise for a fresh field, and for responses given it.
    """

    params: Params
    eta: Float[Array, " n"]
    log_whole: Array
    precision: PyTree
    weighing: Noise
    scoring: Noise
    fresh: Float[Array, "m 1"]
    responding: PyTree


class CountModel(Regression):
    """A position is the free scalars, then p + n coordinates that would be standard normal if g
    were the likelihood.

    A refit gives its scored rows the factor g/E[g | field_T], whose integral is one. That leaves
    the rest of its posterior as it is, and starts a bridge next to where it must end.
    """

    tilts_scored: ClassVar[bool] = True
    covariance: Dense
    pilot: Pilot

    @property
    def latent(self) -> bool:
        return True

    @property
    def free(self) -> int:
        return len(self.priors.coordinates)

    def starts(self) -> Float[np.ndarray, "1 d"]:
        return np.pad(self.priors.starts()[:1], ((0, 0), (0, sum(self.design.shape))))

    def draw_bytes(self) -> int:
        return 3 * self.covariance.draw_bytes()

    def _colour(
        self, columns: Float[Array, "n q"], values: Float[Array, " n"], noise: Float[Array, " q"]
    ) -> tuple[Float[Array, " q"], Float[Array, "q q"]]:
        """β and the field's white noise, from their posterior if values ~ N(columns·both, I); and
        the Cholesky factor of its precision."""
        root, p = self.priors.root, len(self.priors.root)
        prior = jax.scipy.linalg.block_diag(root.T @ root, jnp.eye(self.n))
        lower = cholesky(prior + columns.T @ columns)
        pull = (values @ columns).at[:p].add(self.priors.target @ root)
        return solve_lower(lower, solve_lower(lower, pull) + noise, transpose=True), lower

    def target(self, tempering: Tempering) -> Callable[[Float[Array, " d"]], Point]:
        order, split = tempering.arrange(self.n)[0], tempering.split
        counts = jnp.stack([self.n - split.left_out.sum(), split.scored.sum()]).cumsum()
        family, pilot, design, offset = take(
            (self.family, self.pilot, self.design, self.offset), order
        )
        part, p, unsort = self.covariance.subset(order), design.shape[1], jnp.argsort(order)
        within = jnp.arange(self.n)[:, None] < counts
        powers = within @ tempering.powers
        # No success, or no failure, bounds η on one side only, and cannot pin a strong field.
        loose = family.one_sided & (within[:, 0] | (tempering.powers[0] == 0))
        slots = counts[0] + jnp.arange(len(split.rows))
        scored = jnp.minimum(slots, self.n - 1)
        steady = None if family.scalars else pilot.approximation(family, {})

        def evaluate(position: Float[Array, " d"]) -> Point:
            params, total = self.priors.constrain(position[: self.free])
            approximation = steady or pilot.approximation(family, params)
            pulling = approximation.raised(within[:, 1] * tempering.powers.sum())
            tilt = take(approximation, scored).raised(slots < counts[1])
            matrix, slack = field_covariance(part, params), loose * pulling.sharpness**2
            root = cholesky(matrix)
            grip = pulling.sharpness * jax.lax.rsqrt(1 + slack * jnp.diagonal(matrix))
            columns = jnp.column_stack([design, root]) * grip[:, None]
            both, lower = self._colour(columns, pulling.gap(offset), position[self.free :])
            beta, white = both[:p], both[p:]
            field = root @ white
            eta = offset + design @ beta + field
            total += self.priors.log_beta(beta) - (white @ white + log_determinant(lower)) / 2
            total += powers @ family.log_density(jnp.where(powers > 0, eta, 0), params)
            block = root[scored][:, scored] * (slots < counts[1])
            total += tempering.powers[0] * tilt.log_tilt(eta[scored], block, white[scored])
            pivot = (jnp.diagonal(root) ** 2 / jnp.diagonal(matrix)).min()
            params = {**params, "beta": beta, "field": field[unsort]}
            return Point(total, params, jax.lax.stop_gradient(pivot))

        return evaluate

    def factorise(self, params: Params, key: PRNGKeyArray, request: Request) -> Factors:
        eta, keys = self.trend(params) + params["field"], jax.random.split(key, 4)
        return Factors(
            {name: params[name] for name in self.family.scalars},
            eta,
            self.family.log_density(eta, params).sum(),
            invert(field_covariance(self.covariance, params), params["field"])[1],
            Noise.draw(keys[0], request.width),
            Noise.draw(keys[1], request.width),
            jax.random.normal(keys[2], (request.width, 1)),
            self.family.noise(keys[3], (request.width, 1), params),
        )

    def held_out(self, factors: Factors, split: Split, alpha: Array, request: Request) -> HeldOut:
        """Weights and predictions with the left-out field integrated out.

        The weight divides by an integral, and counting the chain's own field among its draws makes
        that reciprocal unbiased. The predictions use other draws, so they are unbiased without it.
        """
        k, params = request.scored, factors.params
        family, pilot = take((self.family, self.pilot), split.rows[:, None, None])
        approximation = pilot.approximation(family, params)
        given = condition_by_precision(factors.precision, split, len(split.rows))
        assert given.matrix is not None
        own = factors.eta[split.rows][:, None]
        mean, root = own + given.error[:, None], blocks.root(given.matrix)

        def log_likelihood(used: Bool[Array, " m"], eta: Array) -> Array:
            return jnp.where(used[:, None, None], family.log_density(eta, params), 0).sum(0)

        log_left_out = log_likelihood(split.left_out, own)[0]
        log_tempered = alpha * log_left_out
        if request.integrate:
            log_tempered, _ = integrate(
                lambda eta: alpha * log_likelihood(split.left_out, eta),
                approximation.raised(alpha * split.left_out[:, None, None]),
                (mean, given.matrix, root),
                factors.weighing,
                own,
            )
        tilt = approximation.raised(split.scored[:, None, None])
        log_scored, log_mean_tilt = integrate(
            lambda eta: log_likelihood(split.scored, eta),
            tilt,
            (mean, given.matrix, root),
            factors.scoring,
        )
        log_own = (log_likelihood(split.scored, own) - tilt.log_value(own))[0] + log_mean_tilt
        fresh = mean + times(root, factors.fresh)
        error = family.respond(fresh, factors.responding, params) - family.y
        error = jnp.where(split.scored[:, None], error[:, 0], 0)[-k:]
        singly = integrate_each(family, params, approximation, mean, given.variance[:, None])[-k:]
        return HeldOut(
            (1 - alpha) * (factors.log_whole - log_left_out) - log_tempered,
            log_scored,
            log_own,
            Sampled(single(error), single(singly)),
            replicate=error if request.replicates else None,
        )
