"""The Gaussian-log-Gaussian model (Palacios and Steel 2006).

y ~ N(Xβ, sill·Δ^-½ R Δ^-½ + nugget·I), with Δ = diag(δ) and ln δ ~ N(−mixing/2, mixing·R).
The code works with z = Δ^½ (y − Xβ), which is N(0, sill·R + nugget·Δ).
"""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxgeo.core.models.covariance import Covariance, Gram, Terms, condition_on_rest
from jaxgeo.core.models.dense import Dense, leading_grams, with_nugget
from jaxgeo.core.models.gaussian import correlated_noise
from jaxgeo.core.models.glg_average import AtOwn, Averaged, at_draw, average_over
from jaxgeo.core.models.interface import HeldOut, Params, Request, Split, Tempering
from jaxgeo.core.models.latent import field_parameters, fresh_draws, fresh_noise, jittered, redraw
from jaxgeo.core.models.linear import Completion, LinearModel
from jaxgeo.core.models.predictive import LocationScale, single
from jaxgeo.core.numerics import blocks
from jaxgeo.core.numerics.linalg import colour
from jaxgeo.core.numerics.special import mean_length, normal_log_density


class Factors(NamedTuple):
    """What every split needs of one draw.

    Attributes:
        shown: which of a split's draws of δ stands for them all in its predictive.
    """

    params: Params
    residual: Float[Array, " n"]
    log_whole: Array
    precision: PyTree
    field: PyTree
    shown: Array
    key: Array


def _scaled(params: Params) -> Params:
    """The parameters of z."""
    return {**params, "nugget": params["nugget"] * jnp.exp(params["log_delta"])}


def scaled_covariance(correlations: Float[Array, "n n"], params: Params) -> Float[Array, "n n"]:
    """The covariance of z."""
    return with_nugget(correlations, _scaled(params))


def _log_delta(covariance: Covariance, params: Params, noise: Float[Array, " n"]) -> Array:
    field = covariance.colour(field_parameters(params, 1.0), noise)
    return jnp.sqrt(params["mixing"]) * field - params["mixing"] / 2


class GaussianLogGaussian(LinearModel):
    """ln δ is a parameter, `log_delta`, and samplers move the white noise behind it."""

    scalars: ClassVar[tuple[str, ...]] = ("sill", "nugget", "mixing")
    has_field: ClassVar[bool] = True
    nearly_normal: ClassVar[bool] = True

    def starts(self) -> Float[np.ndarray, "k d"]:
        return np.pad(super().starts()[:1], ((0, 0), (0, self.n)))

    def held_while_climbing(self) -> np.ndarray:
        """The joint mode is a spike in which δ explains every residual, and with many sites no
        chain can leave it. So chains start from a Gaussian fit."""
        held = np.array([name == "mixing" for name in self.priors.coordinates], bool)
        return np.r_[held, np.zeros(self.design.shape[1], bool), np.ones(self.n, bool)]

    def draw_bytes(self) -> int:
        return 2 * super().draw_bytes()

    def correlations(self, params: Params) -> Float[Array, "n n"]:
        assert isinstance(self.covariance, Dense)
        return self.covariance.correlation(self.covariance.lags, params)

    def _invert(self, params: Params) -> tuple[Terms, PyTree]:
        z = jnp.exp(params["log_delta"] / 2) * self.residual(params)
        terms, precision = self.covariance.factorise(_scaled(params), z, Request(1, 1, self.n))
        return Terms(terms.log_det - params["log_delta"].sum(), terms.quadratic), precision

    def _invert_field(self, params: Params) -> tuple[Terms, PyTree]:
        mixing = params["mixing"]
        given = field_parameters(params, mixing), params["log_delta"] + mixing / 2
        return self.covariance.factorise(*given, Request(1, 1, self.n))

    def terms(self, params: Params) -> Terms:
        return self._invert(params)[0]

    def log_prior(self, params: Params) -> Array:
        field = self._invert_field(params)[0]
        return super().log_prior(params) + normal_log_density(
            field.quadratic, field.log_det, self.n
        )

    def simulate(self, key: PRNGKeyArray, params: Params) -> Float[Array, " n"]:
        """δ is drawn from its prior unless `params` has `log_delta`."""
        noise = jax.random.normal(key, (2, self.n), self.y.dtype)
        params = {"log_delta": _log_delta(self.covariance, params, noise[0]), **params}
        z = self.covariance.colour(_scaled(params), noise[1])
        return self.design @ params["beta"] + z * jnp.exp(-params["log_delta"] / 2)

    def completion(self, tempering: Tempering) -> Completion:
        if isinstance(self.covariance, Dense):
            return self._dense_completion(self.covariance, tempering)
        columns = jnp.column_stack([self.design, self.y])
        counted = tempering.split.roles(self.n) < jnp.array([[1], [2]])

        def complete(params: Params, noise: Array) -> tuple[Params, Gram]:
            log_delta = _log_delta(self.covariance, params, noise)
            params, scaled = {**params, "log_delta": log_delta}, jnp.exp(log_delta / 2)[:, None]
            gram = self.covariance.grams(columns * scaled, tempering)(_scaled(params))
            return params, gram._replace(log_det=gram.log_det - (counted * log_delta).sum(1))

        return complete

    def _dense_completion(self, covariance: Dense, tempering: Tempering) -> Completion:
        """With the training rows first, the noise of those left out stays standard normal."""
        order, counts = tempering.arrange(self.n)
        size, part = tempering.size, covariance.subset(order)
        columns, unsort = jnp.column_stack([self.design, self.y])[order[:size]], jnp.argsort(order)

        def complete(params: Params, noise: Array) -> tuple[Params, Gram]:
            correlations, mixing = part.correlation(part.lags, params), params["mixing"]
            log_delta = jnp.sqrt(mixing) * colour(jittered(correlations), noise) - mixing / 2
            used = log_delta[:size]
            matrix = scaled_covariance(correlations[:size, :size], {**params, "log_delta": used})
            gram = leading_grams(matrix, columns * jnp.exp(used / 2)[:, None], counts)
            log_det = gram.log_det - ((jnp.arange(size) < counts[:, None]) * used).sum(1)
            return {**params, "log_delta": log_delta[unsort]}, gram._replace(log_det=log_det)

        return complete

    def factorise(self, params: Params, key: PRNGKeyArray, request: Request) -> Factors:
        field_key, shown_key, key = jax.random.split(key, 3)
        (whole, precision), field = self._invert(params), None
        if request.integrate:
            field = self._invert_field(params)[1], fresh_noise(field_key, request)
        return Factors(
            params,
            self.residual(params),
            self.log_density(params, whole, self.n),
            precision,
            field,
            jax.random.randint(shown_key, (), 0, 1 + fresh_draws(request)),
            jax.random.key_data(key),
        )

    def held_out(self, factors: Factors, split: Split, alpha: Array, request: Request) -> HeldOut:
        """Weights and predictions with the left-out δ integrated out.

        Given z_T, the mean of z_V and the covariance of its signal do not depend on δ_V, so one
        conditioning serves the chain's own δ_V and every fresh one. The own draw counts in the
        prediction just as it does in the weight: leaving it out would bias the score upward.
        Under Vecchia's approximation, that independence is itself approximate.
        """
        rows, used, nugget = split.rows, split.left_out, factors.params["nugget"]
        given = condition_on_rest(
            *self.covariance.block(factors.precision, split), split, len(rows)
        )
        own, residual = (
            a[rows] * used[:, None] for a in (factors.params["log_delta"], factors.residual)
        )
        assert given.matrix is not None
        root, identity = jnp.exp(own / 2), jnp.eye(len(rows), dtype=own.dtype)[:, :, None]
        white = nugget * root**2 * used[:, None]
        signal, mean = given.matrix - identity * white, root * residual + given.error
        log_own, log_left_out = (
            normal_log_density(terms.quadratic, terms.log_det - (own * some).sum(0), some.sum())
            for terms, some in (
                (given.scored, split.scored[:, None]),
                (given.left_out, used[:, None]),
            )
        )
        found = Averaged(alpha * log_left_out, log_own, given.scored.quadratic)
        change = jnp.zeros_like(own)
        if request.integrate:
            field, noise = factors.field
            changes = redraw(*self.covariance.block(field, split), noise, split)
            at_own = AtOwn(signal, white, root * residual, mean, own)
            found = average_over(changes, at_own, split, alpha, factors.shown, request.buffered)
            change = at_draw(changes, factors.shown).astype(own.dtype)

        k = request.scored
        root, white = (root * jnp.exp(change / 2))[-k:], (white * jnp.exp(change))[-k:]
        matrix = signal[-k:, -k:] + identity[-k:, -k:] * white
        error, replicate = mean[-k:] / root - residual[-k:], None
        if request.replicates:
            replicate = error + correlated_noise(matrix, factors.key) / root
        return HeldOut(
            (1 - alpha) * (factors.log_whole - log_left_out) - found.log_tempered,
            found.log_scored,
            log_own,
            LocationScale(single(error), single(jnp.sqrt(blocks.diagonal(matrix)) / root)),
            mean_length(single(found.quadratic), single(split.scored.sum())),
            replicate,
        )
