"""The posterior gradient of a data set's field, under the Gaussian model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxgeo.analyses.common.parameters import make_correlation
from jaxgeo.analyses.common.posterior import Bayes, build_model, fixed_for, posterior
from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.geostat.gradients import curvature, field_gradient
from jaxgeo.core.numerics.batching import concatenate, take
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.runtime.mapping import chunks, map_items, share_of

_MOST_SITES, _DRAWS, _MOST_PLACES_AT_ONCE = 2000, 100, 1024
_SMOOTHNESS = 1.5


def _under_draw(shared: tuple[Any, ...], params: Mapping[str, Array]) -> tuple[Array, Array]:
    correlation, points, design, y, places, axes = shared
    return field_gradient(correlation, params, points, y - design @ params["beta"], places, axes)


def local_axes(places: Float[np.ndarray, "m d"]) -> Float[np.ndarray, "m 2 d"]:
    """Unit vectors to the east and to the north, on a plane or on the globe."""
    if places.shape[1] == 2:
        return np.tile(np.eye(2), (len(places), 1, 1))
    longitude = np.arctan2(places[:, 1], places[:, 0])
    east = np.column_stack([-np.sin(longitude), np.cos(longitude), 0 * longitude])
    up = places / np.linalg.norm(places, axis=1, keepdims=True)
    return np.stack([east, np.cross(up, east)], axis=1)


@dataclass(frozen=True)
class Gradient:
    """Draws of the parameters, in the data's units, with what they were fitted to."""

    dataset: Dataset
    correlation: Correlation
    draws: dict[str, np.ndarray]
    fixed: Mapping[str, float]

    @classmethod
    def fit(
        cls,
        dataset: Dataset,
        correlation: str = "matern",
        fix: Mapping[str, float] | None = None,
        priors: Any = "scaled",
        seed: int = 0,
    ) -> "Gradient":
        if (n := len(dataset.y)) > _MOST_SITES:
            raise InputError(
                f"Wombling factorises all {n:,} sites at once, and takes at most {_MOST_SITES:,}. "
                "Use a part of the region, or a sample of the sites."
            )
        fix = {"smoothness": _SMOOTHNESS, **(fix or {})} if correlation == "matern" else fix
        family = make_correlation(dataset, correlation, fix, False)
        curvature(family)
        bayes = Bayes.of(
            n, ["gaussian"], priors=priors, sampler="auto", chains=4, draws=None, seed=seed,
            approximation="exact",
        )  # fmt: skip
        fixed = fixed_for(fix, ["gaussian"], [family], priors)
        model, scales = build_model("gaussian", dataset, family, fixed, bayes)
        found = scales.to_user(posterior("gaussian", model, bayes).params)
        draws = {name: a.reshape(-1, *a.shape[2:]) for name, a in found.items()}
        spaced = np.linspace(0, len(draws["beta"]) - 1, _DRAWS).astype(int)
        return cls(dataset, family, take(draws, spaced), fixed)

    def at(self, places: Float[np.ndarray, "m d"]) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean (m, 2) and covariance (m, 2, 2), to the east and north."""
        data, centre, parts = self.dataset, self.dataset.points.mean(0), []
        size, n = min(share_of(len(places), 1), _MOST_PLACES_AT_ONCE), len(data.y)
        known = self.correlation, data.points - centre, data.design, data.y
        for some in chunks(places, size):
            shared, item_bytes = (*known, some - centre, local_axes(some)), 32 * n * (n + 3 * size)
            sizes: dict[str, Any] = {"item_bytes": item_bytes, "most_on_cpu": 4}
            parts.append(map_items(_under_draw, shared, self.draws, **sizes, stage="gradients"))
        means, covariances = take(concatenate(parts, axis=1), np.s_[:, : len(places)])
        sound = np.isfinite(means).all((1, 2))
        if not sound.any():
            raise InputError("The sites' covariance cannot be factorised. Allow a nugget.")
        if not sound.all():
            notify(f"{np.sum(~sound)} of {len(sound)} draws were singular, and were left out.")
        mean = means[sound].mean(0)
        offsets = means[sound] - mean
        return mean, (covariances[sound] + offsets[..., None] * offsets[..., None, :]).mean(0)
