"""The units that classical fits and kriging compute in, so that the user's do not matter."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jaxgeo.api.dataset import Dataset
from jaxgeo.geostat.likelihood import Sample
from jaxgeo.spatial.correlation import Correlation
from jaxgeo.spatial.distance import median_distance


@dataclass(frozen=True)
class Scaling:
    """Sites are centred, at a median distance of 1. The design is orthogonal, and y is what least
    squares leaves, with unit variance.

    Attributes:
        basis: the user's design is the orthogonal one times this.
        beta: the least-squares coefficients of the orthogonal design.
    """

    sample: Sample
    centre: Float[np.ndarray, " d"]
    length: float
    spread: float
    basis: Float[np.ndarray, "p p"]
    beta: Float[np.ndarray, " p"]

    @classmethod
    def of(cls, dataset: Dataset) -> "Scaling":
        points, root_n = dataset.points, np.sqrt(len(dataset.y))
        centre = points.mean(axis=0)
        length = median_distance(points) or float(np.ptp(points, axis=0).max())
        q, r = np.linalg.qr(dataset.design)
        projected = q.T @ dataset.y
        residual = dataset.y - q @ projected
        spread = float(np.linalg.norm(residual) / root_n)
        sample = Sample((points - centre) / length, q * root_n, residual / spread)
        return cls(sample, centre, length, spread, r / root_n, projected / root_n)

    def unit(self, name: str) -> float:
        """The user's units in one of a parameter's."""
        return {"sill": self.spread**2, "nugget": self.spread**2, "range": self.length}.get(name, 1)

    def params(self, params: Mapping[str, float]) -> dict[str, float]:
        return {name: value / self.unit(name) for name, value in params.items()}

    def correlation(self, correlation: Correlation) -> Correlation:
        radius = correlation.radius
        return correlation if radius is None else replace(correlation, radius=radius / self.length)

    def points(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) / self.length

    def design(self, design: Float[np.ndarray, "m p"]) -> Float[np.ndarray, "m p"]:
        return design @ np.linalg.inv(self.basis)
