"""Pairs of sites, binned by distance and direction, a block at a time.

Memory stays flat whatever the number of sites. This is bookkeeping with shapes that depend on the
data, so it runs on the host.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial.distance import cdist

from jaxgeo.core.spatial.distance import to_arc

_PAIRS_PER_BLOCK = 2**17
_MOST_EDGES_TO_SCAN = 64


class PairBlock(NamedTuple):
    first: Int[np.ndarray, " m"]
    second: Int[np.ndarray, " m"]
    distance: Float[np.ndarray, " m"]
    bin: Int[np.ndarray, " m"]


def _azimuths(a: Float[np.ndarray, "m d"], b: Float[np.ndarray, "m d"]) -> Float[np.ndarray, " m"]:
    """Degrees clockwise from north; on the globe, as seen halfway between the sites."""
    offset = b - a
    if a.shape[1] == 2:
        return np.degrees(np.arctan2(offset[:, 0], offset[:, 1]))
    middle = a + b
    east = middle[:, 0] * offset[:, 1] - middle[:, 1] * offset[:, 0]
    return np.degrees(np.arctan2(east, offset[:, 2] * np.linalg.norm(middle, axis=1)))


@dataclass(frozen=True)
class BinnedPairs:
    """Every unordered pair with `edges[k] < distance <= edges[k + 1]`, as blocks to iterate over.

    Attributes:
        radius: of the sphere that the points lie on; `None` on a plane.
        azimuth: keep only pairs within `tolerance` degrees of this direction or its opposite.
    """

    points: Float[np.ndarray, "n d"]
    edges: Float[np.ndarray, " edges"]
    radius: float | None = None
    azimuth: float | None = None
    tolerance: float = 22.5

    @property
    def bins(self) -> int:
        return len(self.edges) - 1

    def __iter__(self) -> Iterator[PairBlock]:
        axis = np.argmax(np.ptp(self.points, axis=0))
        order = np.argsort(self.points[:, axis], kind="stable")
        points = self.points[order]
        # Sorted along their widest axis, sites meet only those within the last edge on that axis.
        reach = np.searchsorted(
            points[:, axis], points[:, axis] + self.edges[-1] * (1 + 1e-9), side="right"
        )
        step = max(1, _PAIRS_PER_BLOCK // len(points))
        for start in range(0, len(points), step):
            stop = min(start + step, len(points))
            yield self._block(points[start:stop], points[start : reach[stop - 1]], order[start:])

    def _block(self, some: np.ndarray, onward: np.ndarray, sites: np.ndarray) -> PairBlock:
        distances = to_arc(cdist(some, onward), self.radius)
        kept = (distances > self.edges[0]) & (distances <= self.edges[-1])
        kept[:, : len(some)] &= ~np.tri(len(some), dtype=bool)
        flat = np.flatnonzero(kept)
        i = np.repeat(np.arange(len(some)), np.count_nonzero(kept, axis=1))
        j, distance = flat - i * len(onward), distances.take(flat)
        if self.azimuth is not None:
            turn = (_azimuths(some[i], onward[j]) - self.azimuth + 90) % 180 - 90
            aligned = np.abs(turn) <= self.tolerance + 1e-9
            i, j, distance = i[aligned], j[aligned], distance[aligned]
        return PairBlock(sites[i], sites[j], distance, self._bin(distance))

    def _bin(self, distance: np.ndarray) -> np.ndarray:
        if len(self.edges) > _MOST_EDGES_TO_SCAN:
            return np.searchsorted(self.edges, distance) - 1
        # Vectorised comparisons beat a binary search, whose branches cannot be predicted.
        index = np.zeros(len(distance), np.uint8)
        for edge in self.edges[1:-1]:
            index += (distance > edge).view(np.uint8)
        return index.astype(np.intp)
