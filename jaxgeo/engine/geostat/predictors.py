"""Each Bayesian model at new sites, given one posterior draw, in standardised units.

Given a draw, a model is a few Gaussian fields with known values at the data sites. The first is
the residual; the others set its local amplitude. A `Predictor` says what those fields are, and
the functions below krige or simulate them without asking which model they serve.
"""

import math
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import ndtri

from jaxgeo.core.estimators.integrand import whole_gram
from jaxgeo.core.geostat.kriging import Kriging, Moments, Process, Support, krige_residuals
from jaxgeo.core.geostat.likelihood import Numbers, Sample
from jaxgeo.core.geostat.mixture import representatives
from jaxgeo.core.geostat.simulation import gaussian_fields, sequential_fields
from jaxgeo.core.models.covariance import Gram
from jaxgeo.core.models.interface import Params
from jaxgeo.core.models.latent import field_parameters, latent_jitter
from jaxgeo.core.models.linear import LinearModel, quadratic_forms
from jaxgeo.core.numerics.batching import call, count_of, take, to_host
from jaxgeo.core.numerics.linalg import invert_lower
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.runtime.mapping import map_items

_MOST_REPRESENTATIVES = 130


class Field(NamedTuple):
    """A process with mean zero, and its values at the data sites."""

    process: Process
    sample: Sample


class Predictor(eqx.Module):
    """The Gaussian model.

    Attributes:
        noisy: predict a new observation, and not the signal.
        normal: the targets are jointly normal given a draw, so block means are too.
        latent: a draw has a value for each site, so a few draws cannot stand for the rest.
    """

    normal: ClassVar[bool] = True
    latent: ClassVar[bool] = False
    correlation: Correlation
    sample: Sample
    noisy: bool = eqx.field(static=True)

    @classmethod
    def of(cls, correlation: Correlation, sample: Sample, noisy: bool) -> "Predictor":
        return cls(correlation, sample, noisy)

    def augment(self, model: LinearModel, draws: Params, rng: np.random.Generator) -> Params:
        """Add to all the draws whatever makes the prediction normal given each."""
        return draws

    def fields(self, draw: Params) -> tuple[Field, ...]:
        return (self._field(draw, self._residual(draw)),)

    def trend(self, draw: Params, targets: Support) -> Array:
        return targets.design @ draw["beta"]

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


def _gram(model: LinearModel, draw: Params) -> Gram:
    whole = whole_gram(model, draw)
    return whole._replace(matrix=whole.matrix[None])


def _quadratic(model: LinearModel, draw: Params) -> Array:
    return quadratic_forms(_gram(model, draw), draw["beta"])[0]


def _integrate_trend(model: LinearModel, draw: Params) -> Params:
    mean, lower = model.beta_given(_gram(model, draw), jnp.ones(1, model.y.dtype))
    return {**draw, "beta": mean, "beta_root": invert_lower(lower).T}


def condensed(model: LinearModel, draws: Params, degree: int) -> tuple[Params, np.ndarray]:
    """A few weighted draws of a Gaussian model that predict as they all do, with β integrated.

    A prediction is a smooth function of the covariance parameters, and nearly a polynomial in the
    coordinates used here. Each draw's `beta` is its conditional mean, with `beta_root` its root.
    """
    free = [name for name, values in draws.items() if name != "beta" and np.ptp(values)]
    logs = [np.log(draws[name]) for name in ("sill", "range", "smoothness") if name in free]
    features = logs + [np.sqrt(draws["nugget"])] * ("nugget" in free)
    if "angle" in free:
        turn = np.log(draws["ratio"]) * np.exp(2j * np.radians(draws["angle"]))
        features += [turn.real, turn.imag]
    elif "ratio" in free:
        features.append(np.log(draws["ratio"]))
    while math.comb(len(features) + degree, degree) > _MOST_REPRESENTATIVES:
        degree -= 1
    table = np.reshape(features, (len(features), count_of(draws))).T
    chosen, weights = representatives(table.astype(float), degree)
    draws = take(draws, chosen)
    if model.design.shape[1]:
        draws = map_items(
            _integrate_trend, model, draws, item_bytes=model.draw_bytes(), most_on_cpu=1,
            stage="Integrating the trend",
        )  # fmt: skip
    return draws, weights


class StudentTPredictor(Predictor):
    """Gaussian, once the one factor that scales all of Σ is drawn from its conditional."""

    def augment(self, model: LinearModel, draws: Params, rng: np.random.Generator) -> Params:
        quadratic = map_items(
            _quadratic, model, draws, item_bytes=model.draw_bytes(), stage="Scaling the draws"
        )
        factor = (draws["df"] + quadratic) / rng.chisquare(draws["df"] + model.n)
        return {**draws, "sill": draws["sill"] * factor, "nugget": draws["nugget"] * factor}


class GlgPredictor(Predictor):
    """The fields are z = √δ (y − Xβ) and ln δ + mixing/2; a target's amplitude is 1/√δ."""

    normal: ClassVar[bool] = False
    latent: ClassVar[bool] = True

    def augment(self, model: LinearModel, draws: Params, rng: np.random.Generator) -> Params:
        """One stratified normal deviate a draw places ln δ at every target, so maps are smooth."""
        count = count_of(draws)
        return {**draws, "deviate": ndtri((rng.permutation(count) + 0.5) / count)}

    def fields(self, draw: Params) -> tuple[Field, ...]:
        log_delta, mixing = draw["log_delta"], draw["mixing"]
        latent = field_parameters(draw, mixing)
        return (
            self._field(draw, jnp.exp(log_delta / 2) * self._residual(draw), jnp.exp(log_delta)),
            self._field(latent, log_delta + mixing / 2, noisy=True),
        )

    def amplitude(self, draw: Params, others: list[Array]) -> Array:
        return jnp.exp(draw["mixing"] / 4 - others[0] / 2)


class CountPredictor(Predictor):
    """The linear predictor of a model of counts, whose field is among the draws.

    Rows at one place are pooled, which loses nothing: the sample holds the distinct places.

    Attributes:
        place: of each row.
    """

    latent: ClassVar[bool] = True
    place: Int[Numbers, " n"]

    @classmethod
    def of(cls, correlation: Correlation, sample: Sample, noisy: bool) -> "CountPredictor":
        _, first, place, rows = np.unique(sample.points, True, True, True, axis=0)
        return cls(correlation, take(sample, first)._replace(noise=1 / rows), noisy, place)

    def fields(self, draw: Params) -> tuple[Field, ...]:
        white, share = draw["sill"] * latent_jitter(), jnp.asarray(self.sample.noise)
        latent = {**draw, "sill": draw["sill"] - white, "nugget": draw["nugget"] + white}
        pooled = share * jax.ops.segment_sum(draw["field"], self.place, len(share))
        return (self._field(latent, pooled, share),)


PREDICTORS: dict[str, type[Predictor]] = {
    "gaussian": Predictor,
    "student-t": StudentTPredictor,
    "glg": GlgPredictor,
}


def _trendless(targets: Support) -> Support:
    return Support(targets.nodes, targets.design[:, :0])


def component(task: tuple[Predictor, Support, Int[Array, "m k"] | None], draw: Params) -> Moments:
    """One draw's normal in each target's predictive mixture."""
    predictor, targets, neighbours = task
    (process, sample), *rest = predictor.fields(draw)
    root = draw.get("beta_root", jnp.zeros((targets.design.shape[1], 0), sample.y.dtype))
    sample = sample._replace(design=predictor.sample.design @ root)
    residual = krige_residuals(
        process, sample, targets._replace(design=targets.design @ root), neighbours
    )
    others = [krige_residuals(*field, _trendless(targets), neighbours) for field in rest]
    values = [mean + draw["deviate"] * jnp.sqrt(variance) for mean, variance in others]
    amplitude = predictor.amplitude(draw, values)
    return Moments(
        predictor.trend(draw, targets) + amplitude * residual.mean,
        amplitude**2 * residual.variance + predictor.noisy * draw["nugget"],
    )


def _joint(predictor: Predictor, targets: Support, draw: Params) -> list[tuple[Array, Array]]:
    return [Kriging(*field).joint(_trendless(targets)) for field in predictor.fields(draw)]


def simulate(
    rng: np.random.Generator, predictor: Predictor, targets: Support, draw: Params, sequential: bool
) -> Float[np.ndarray, " m"]:
    """One realisation at all the targets together."""
    if sequential:
        residual, *others = (
            sequential_fields(rng, process, sample, sample.y[:, None], targets.nodes[:, 0])[0]
            for process, sample in to_host(call(type(predictor).fields, predictor, draw))
        )
    else:
        residual, *others = (
            mean + gaussian_fields(rng, covariance, 1)[0]
            for mean, covariance in to_host(call(_joint, predictor, targets, draw))
        )
    noise = np.sqrt(predictor.noisy * draw["nugget"]) * rng.standard_normal(len(residual))
    signal = predictor.trend(draw, targets) + predictor.amplitude(draw, others) * residual
    return np.asarray(signal + noise)
