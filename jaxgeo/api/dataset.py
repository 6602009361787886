"""A table and a formula, turned into checked arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxgeo.spatial.distance import EARTH_RADIUS_KM, globe_points


@dataclass(frozen=True)
class Dataset:
    """The rows that an analysis uses, in the user's units.

    Attributes:
        rows: each site's number among the data rows of the file, from 0.
        response: the left side of the formula, spelled the same way whenever it means the same.
        terms: the names of the columns of `design`.
        coords: as given; longitude then latitude if `geographic`.
    """

    y: Float[np.ndarray, " n"]
    design: Float[np.ndarray, "n p"]
    coords: Float[np.ndarray, "n 2"]
    rows: Int[np.ndarray, " n"]
    geographic: bool
    formula: str
    response: str
    terms: tuple[str, ...]
    coord_names: tuple[str, str]

    @property
    def points(self) -> Float[np.ndarray, "n d"]:
        """Sites in a space where straight lines order distances rightly."""
        return globe_points(self.coords) if self.geographic else self.coords

    @property
    def radius(self) -> float | None:
        return EARTH_RADIUS_KM if self.geographic else None

    @property
    def unit(self) -> str:
        """The unit of distances, for display."""
        return "km" if self.geographic else "coordinate units"

    def settings(self) -> dict[str, Any]:
        """What a result records about its data."""
        return {
            "formula": self.formula,
            "response": self.response,
            "coords": self.coord_names,
            "distance": "geographic" if self.geographic else "euclidean",
            "unit": self.unit,
        }

    def arrays(self) -> dict[str, np.ndarray]:
        """What a result keeps of its data, for maps."""
        return {"row": self.rows, "coords": self.coords, "y": self.y}
