"""Simulated data on the unit square: sites, a field on them, noise and outliers."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxgeo.analyses.pattern.windows import read_window
from jaxgeo.core.patterns.cox import log_gaussian_cox
from jaxgeo.core.random import Streams
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.core.spatial.fields import simulate_field
from jaxgeo.studies.identity import seed_of


class Sample(NamedTuple):
    """One data set, and the rows that were made outliers; `None` where nobody knows."""

    table: Any
    planted: list[int] | None


@dataclass(frozen=True)
class Simulation:
    """z = β₀ + β₁x + β₂y + √sill · S/√δ + √nugget · ε, where S is a unit Gaussian field.

    δ is 1 for a `gaussian` field and log-Gaussian for `glg`. For `student-t`, one Gamma variable
    divides the variance of the field and of the noise. The defaults are part of the config format.

    Attributes:
        preference: sites fall with density proportional to exp(preference · √sill · S).
        outliers_at: `neighbours`, `scattered`, or the point that they are the nearest sites to.
        shift: intervals of the uniform rise of outliers, in units of √sill; one, or one each.
    """

    n: int
    field: str = "gaussian"
    correlation: str = "exponential"
    sill: float = 1.0
    range: float = 0.15
    nugget: float = 0.0
    smoothness: float | None = None
    df: float | None = None
    mixing: float | None = None
    beta: tuple[float, ...] = (0.0,)
    preference: float = 0.0
    outliers: int = 0
    outliers_at: str | tuple[float, ...] = "neighbours"
    shift: tuple[tuple[float, float], ...] = ((6.0, 8.0),)

    def identity(self) -> dict[str, Any]:
        """What differs from the defaults, so that a new key changes no old study's numbers."""
        defaults = {field.name: field.default for field in fields(self)}
        return {key: value for key, value in asdict(self).items() if value != defaults[key]}

    def clean(self) -> "Simulation":
        return replace(self, outliers=0, outliers_at=Simulation.outliers_at, shift=Simulation.shift)

    def placeholder(self) -> dict[str, np.ndarray]:
        """A table of the right size that costs nothing to make, for checking options against."""
        return dict(zip("xyz", np.random.default_rng(0).random((3, self.n)), strict=True))

    def seed(self, seed: int, replicate: int) -> int:
        """Scenarios that differ only in their outliers share their data and their splits."""
        return seed_of(seed, self.clean().identity(), replicate)

    def sample(self, seed: int) -> Sample:
        streams = Streams(seed)
        points, field = self._sites_and_field(streams)
        signal = np.sqrt(self.sill) * field
        if self.mixing is not None:
            log_mixing = np.sqrt(self.mixing) * self._field(streams, "mixing", points)
            signal *= np.exp((self.mixing / 2 - log_mixing) / 2)
        z = signal + np.sqrt(self.nugget) * streams("noise").standard_normal(self.n)
        if self.df is not None:
            z /= np.sqrt(streams("precision").gamma(self.df / 2, 2 / self.df))
        z += self.beta[0] + points[:, : len(self.beta) - 1] @ self.beta[1:]
        rng = streams("outliers")
        planted = self._outlying_rows(rng, points)
        low, high = np.array(self.shift).T
        z[planted] += np.sqrt(self.sill) * rng.uniform(low, high, self.outliers)
        return Sample({"x": points[:, 0], "y": points[:, 1], "z": z}, planted.tolist())

    def _field(self, streams: Streams, name: str, points: np.ndarray) -> Float[np.ndarray, " n"]:
        key, correlation = _key(streams, name), Correlation(self.correlation, self.smoothness)
        return simulate_field(key, points, correlation, {"range": self.range})

    def _sites_and_field(self, streams: Streams) -> tuple[np.ndarray, np.ndarray]:
        if not self.preference:
            points = streams("sites").random((self.n, 2))
            return points, self._field(streams, "field", points)
        strength = self.preference * np.sqrt(self.sill)
        points, log_intensity = log_gaussian_cox(
            _key(streams, "field"),
            read_window((0, 1, 0, 1)),
            Correlation(self.correlation, self.smoothness),
            {"sill": strength**2, "range": self.range},
            n=self.n,
        )
        return points, log_intensity / strength

    def _outlying_rows(self, rng: np.random.Generator, points: np.ndarray) -> Int[np.ndarray, " k"]:
        if self.outliers_at == "scattered":
            return rng.choice(self.n, self.outliers, replace=False)
        centre = rng.choice(points) if self.outliers_at == "neighbours" else self.outliers_at
        return np.argsort(np.hypot(*(points - np.array(centre)).T))[: self.outliers]


def _key(streams: Streams, name: str) -> int:
    return int(streams(name).integers(2**63))
