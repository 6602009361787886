"""Each Bayesian model at new sites, given one posterior draw, in standardised units.

Given a draw, a model is a few Gaussian fields with known values at the data sites. The first is
the residual; the others set its local amplitude. A `Predictor` says what those fields are, and
the functions below krige or simulate them without asking which model they serve.
"""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import ndtri

from jaxgeo.core.geostat.kriging import Kriging, Moments, Process, Support, krige
from jaxgeo.core.geostat.likelihood import Sample
from jaxgeo.core.geostat.simulation import gaussian_fields
from jaxgeo.core.models.interface import Params
from jaxgeo.core.models.latent import latent_jitter
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.numerics.batching import call, count_of, to_host
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.runtime.mapping import map_items


class Field(NamedTuple):
    """A process with mean zero, and its values at the data sites."""

    process: Process
    sample: Sample


class Predictor(eqx.Module):
    """The Gaussian model.

    Attributes:
        noisy: predict a new observation, and not the signal.
        normal: the targets are jointly normal given a draw, so block means are too.
    """

    normal: ClassVar[bool] = True
    correlation: Correlation
    sample: Sample
    noisy: bool = eqx.field(static=True)

    def augment(self, model: LinearModel, draws: Params, rng: np.random.Generator) -> Params:
        """Add to all the draws whatever makes the prediction normal given each."""
        return draws

    def fields(self, draw: Params) -> tuple[Field, ...]:
        return (self._field(draw, self._residual(draw)),)

    def amplitude(self, draw: Params, others: list[Array]) -> Array | float:
        """The residual's multiplier, from the other fields' values at the targets."""
        return 1.0

    def _residual(self, draw: Params) -> Float[Array, " n"]:
        return self.sample.y - self.sample.design @ draw["beta"]

    def _field(
        self, params: Params, values: Array, noise: Array | None = None, noisy: bool = False
    ) -> Field:
        sample = Sample(self.sample.points, self.sample.design[:, :0], values, noise)
        return Field(Process(self.correlation, params, noisy, exact=False), sample)


def _quadratic(model: LinearModel, draw: Params) -> Array:
    return model.terms(draw).quadratic


class StudentTPredictor(Predictor):
    """Gaussian, once the one factor that scales all of Σ is drawn from its conditional."""

    def augment(self, model: LinearModel, draws: Params, rng: np.random.Generator) -> Params:
        quadratic = map_items(_quadratic, model, draws, item_bytes=model.draw_bytes())
        factor = (draws["df"] + quadratic) / rng.chisquare(draws["df"] + model.n)
        return {**draws, "sill": draws["sill"] * factor, "nugget": draws["nugget"] * factor}


class GlgPredictor(Predictor):
    """The fields are z = √δ (y − Xβ) and ln δ + mixing/2; a target's amplitude is 1/√δ."""

    normal: ClassVar[bool] = False

    def augment(self, model: LinearModel, draws: Params, rng: np.random.Generator) -> Params:
        """One stratified normal deviate a draw places ln δ at every target, so maps are smooth."""
        count = count_of(draws)
        return {**draws, "deviate": ndtri((rng.permutation(count) + 0.5) / count)}

    def fields(self, draw: Params) -> tuple[Field, ...]:
        log_delta, mixing, jitter = draw["log_delta"], draw["mixing"], latent_jitter()
        latent = {**draw, "sill": mixing * (1 - jitter), "nugget": mixing * jitter}
        return (
            self._field(draw, jnp.exp(log_delta / 2) * self._residual(draw), jnp.exp(log_delta)),
            self._field(latent, log_delta + mixing / 2, noisy=True),
        )

    def amplitude(self, draw: Params, others: list[Array]) -> Array:
        return jnp.exp(draw["mixing"] / 4 - others[0] / 2)


class CountPredictor(Predictor):
    """The linear predictor of a model of counts, whose field is among the draws."""

    def fields(self, draw: Params) -> tuple[Field, ...]:
        white = draw["sill"] * latent_jitter()
        latent = {**draw, "sill": draw["sill"] - white, "nugget": draw["nugget"] + white}
        return (self._field(latent, draw["field"]),)


PREDICTORS: dict[str, type[Predictor]] = {
    "gaussian": Predictor,
    "student-t": StudentTPredictor,
    "glg": GlgPredictor,
    "poisson": CountPredictor,
    "binomial": CountPredictor,
}


def _trendless(targets: Support) -> Support:
    return Support(targets.nodes, targets.design[:, :0])


def component(task: tuple[Predictor, Support, Int[Array, "m k"] | None], draw: Params) -> Moments:
    """One draw's normal in each target's predictive mixture."""
    predictor, targets, neighbours = task
    residual, *others = (
        krige(*field, _trendless(targets), neighbours) for field in predictor.fields(draw)
    )
    values = [mean + draw["deviate"] * jnp.sqrt(variance) for mean, variance in others]
    amplitude = predictor.amplitude(draw, values)
    return Moments(
        targets.design @ draw["beta"] + amplitude * residual.mean,
        amplitude**2 * residual.variance + predictor.noisy * draw["nugget"],
    )


def _joint(predictor: Predictor, targets: Support, draw: Params) -> list[tuple[Array, Array]]:
    return [Kriging(*field).joint(_trendless(targets)) for field in predictor.fields(draw)]


def simulate(
    rng: np.random.Generator, predictor: Predictor, targets: Support, draw: Params
) -> Float[np.ndarray, " m"]:
    """One realisation at all the targets together."""
    residual, *others = (
        mean + gaussian_fields(rng, covariance, 1)[0]
        for mean, covariance in to_host(call(_joint, predictor, targets, draw))
    )
    noise = np.sqrt(predictor.noisy * draw["nugget"]) * rng.standard_normal(len(residual))
    signal = targets.design @ draw["beta"] + predictor.amplitude(draw, others) * residual
    return np.asarray(signal + noise)
