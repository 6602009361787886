"""Error against the distance to the nearest training site, and so over a map.

Held-out predictions fall into bands of distance that hold equal numbers. The error over a map is
the mean of the bands' errors, each weighted by the share of the map that is that far from a site.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

_MOST_BANDS = 6
_SITES_A_BAND = 10


@dataclass(frozen=True)
class Bands:
    """Band b reaches from `edges[b]` to `edges[b + 1]`; prediction i is in band `band[i]`."""

    edges: Float[np.ndarray, " bands+1"]
    band: Int[np.ndarray, " predictions"]

    @classmethod
    def of(cls, distances: Float[np.ndarray, " predictions"], sites: int) -> "Bands":
        """`sites` counts the distinct sites, or groups, behind the predictions."""
        levels = np.linspace(0, 1, np.clip(sites // _SITES_A_BAND, 1, _MOST_BANDS) + 1)
        tops = np.unique(np.quantile(distances, levels[1:], method="lower"))
        return cls(np.r_[distances.min(), tops], tops.searchsorted(distances))

    @property
    def counts(self) -> Int[np.ndarray, " bands"]:
        return np.bincount(self.band)

    def means(self, values: Float[np.ndarray, " predictions"]) -> Float[np.ndarray, " bands"]:
        return np.bincount(self.band, values) / self.counts

    def shares(self, wanted: Float[np.ndarray, " m"]) -> Float[np.ndarray, " bands"]:
        """Of a map with these distances. The outer bands take what lies beyond them."""
        bands = self.edges[1:-1].searchsorted(wanted)
        return np.bincount(bands, minlength=len(self.counts)) / len(wanted)

    def weights(self, wanted: Float[np.ndarray, " m"]) -> Float[np.ndarray, " predictions"]:
        """Each prediction's weight in a mean over that map."""
        return (self.shares(wanted) / self.counts)[self.band]
