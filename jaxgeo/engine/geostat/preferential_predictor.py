"""The preferential model at new sites: each cell's count acts as one more, noisy, observation."""

from dataclasses import replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import ndtri

from jaxgeo.core.geostat.kriging import Support
from jaxgeo.core.geostat.likelihood import covariance
from jaxgeo.core.models.interface import Params
from jaxgeo.core.numerics.batching import count_of
from jaxgeo.core.numerics.linalg import cholesky, solve_lower
from jaxgeo.engine.geostat.predictors import Field, Predictor
from jaxgeo.runtime.mapping import map_items


def _terms(model: Any, draw: Params) -> Params:
    given = model.covariance.given(draw)
    return {"fine": given.fine, "precision": given.precision, "pull": given.pull}


class PreferentialPredictor(Predictor):
    """The sample holds the sites, and then the centres of the cells."""

    latent: ClassVar[bool] = True

    def with_cells(self, model: Any) -> Predictor:
        centres, (points, design, y, _) = np.asarray(model.covariance.centres), self.sample
        design = np.pad(design, ((0, len(centres)), (0, 0)))
        sample = self.sample._replace(points=np.r_[points, centres], design=design, y=y)
        return replace(self, sample=sample)

    def augment(self, model: Any, draws: Params, rng: np.random.Generator) -> Params:
        """The cells' Gaussian terms, and a stratified deviate for the intensity's level α."""
        count = count_of(draws)
        terms = map_items(_terms, model, draws, item_bytes=model.draw_bytes())
        return {**draws, **terms, "level": ndtri((rng.permutation(count) + 0.5) / count)}

    def fields(self, draw: Params) -> tuple[Field, ...]:
        n, gain = len(self.sample.y), draw["preference"]
        residual = self.sample.y - self.sample.design[:n] @ draw["beta"]
        residual -= gain * draw["sill"] * draw["fine"]
        gain = jnp.where(jnp.abs(gain) < 1e-4, 1e-4, gain)
        values = jnp.concatenate([residual, draw["pull"] / draw["precision"] / gain])
        noise = jnp.concatenate([jnp.full(n, draw["nugget"]), 1 / (draw["precision"] * gain**2)])
        params = {**draw, "nugget": jnp.ones_like(gain)}
        cells = (jnp.arange(len(values)) >= n).astype(values.dtype)
        sample = self._field(params, values, noise).sample
        lower = cholesky(covariance(self.correlation, sample, params))
        ones, white = solve_lower(lower, jnp.column_stack([cells, values])).T
        level = (ones @ white + draw["level"] * jnp.sqrt(ones @ ones)) / (ones @ ones)
        return (self._field(params, values - level * cells, noise),)

    def trend(self, draw: Params, targets: Support) -> Array:
        """With the rise that a site's choice within its cell gives, fading with distance."""
        sites = self.sample.points[: len(self.sample.y)]
        near = self.correlation(self.correlation.lags(targets.nodes[:, :, None], sites), draw)
        rise = jnp.maximum((near - 1 + draw["fine"]).max(-1), 0).mean(1)
        return super().trend(draw, targets) + draw["preference"] * draw["sill"] * rise
