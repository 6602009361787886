"""Between the user's units and the standardised ones that models compute in.

Standardising in float64 on the host is what lets float32 work on coordinates in the millions.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxgeo.core.spatial.distance import median_distance


@dataclass(frozen=True)
class Scales:
    """The user's β is `beta_origin + beta_basis @ β`, for the standardised β.

    Attributes:
        response: the standard deviation of the least-squares residuals.
        distance: the median distance between sites.
    """

    response: float
    distance: float
    beta_origin: Float[np.ndarray, " p"]
    beta_basis: Float[np.ndarray, "p p"]

    @classmethod
    def of_data(
        cls, y: np.ndarray, design: np.ndarray, points: np.ndarray, radius: float | None = None
    ) -> "Scales":
        """Scales under which the residuals have variance 1 and the design is orthogonal."""
        n, p = design.shape
        orthogonal, triangle = np.linalg.qr(design)
        basis = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
        origin = np.linalg.solve(triangle, orthogonal.T @ y)
        response = float(np.sqrt(((y - design @ origin) ** 2).sum() / max(n - p, 1)))
        # Where most pairs of sites coincide the median is zero, and repeats are not counted.
        distance = 1.0
        if points.size:
            distance = median_distance(points, radius) or median_distance(np.unique(points, axis=0))
        return cls(response, distance, origin, basis * np.sqrt(n) * response)

    def of(self, name: str) -> float:
        """The user's units in one standardised unit of a scalar parameter."""
        variance = self.response**2
        return {"sill": variance, "nugget": variance, "range": self.distance}.get(name, 1.0)

    def design(self, design: np.ndarray) -> np.ndarray:
        return design @ self.beta_basis / self.response

    def residual(self, y: np.ndarray, design: np.ndarray) -> np.ndarray:
        return (y - design @ self.beta_origin) / self.response

    def to_user(self, params: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Draws in the user's units."""
        user = {name: np.asarray(value, float) * self.of(name) for name, value in params.items()}
        return {**user, "beta": self.beta_origin + user["beta"] @ self.beta_basis.T}
