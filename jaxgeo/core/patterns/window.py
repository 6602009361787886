"""The region in which a point pattern was observed.

Integrals of a radial function over a window are exact: the window is a signed sum of triangles
from the centre to each edge, and each of those is a difference of two right triangles.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.polynomial.legendre import leggauss

Points = Float[np.ndarray, "n 2"]
Wedge = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""A radial density's mass in the triangle (0, 0), (height, 0), (height, along); odd in `along`."""

_LARGEST_BATCH = 1_000_000


class Window(ABC):
    @property
    @abstractmethod
    def rings(self) -> list[Points]:
        """Closed outlines with the inside on their left, so holes run clockwise."""

    @abstractmethod
    def contains(self, points: Points) -> Bool[np.ndarray, " n"]:
        """The boundary counts as inside."""

    @abstractmethod
    def boundary_distance(self, points: Points) -> Float[np.ndarray, " n"]:
        """From points inside to the nearest edge."""

    @abstractmethod
    def overlap(self, shifts: Points) -> Float[np.ndarray, " n"]:
        """The share of the window that stays inside it after each shift."""

    @abstractmethod
    def quadrature(self, order: int) -> tuple[Points, Float[np.ndarray, " n"]]:
        """Nodes and weights that integrate smooth functions about as well as order² Gauss nodes."""

    @cached_property
    def low(self) -> Float[np.ndarray, " 2"]:
        return np.concatenate(self.rings).min(axis=0)

    @cached_property
    def sides(self) -> Float[np.ndarray, " 2"]:
        """Of the bounding box."""
        return np.ptp(np.concatenate(self.rings), axis=0)

    @cached_property
    def area(self) -> float:
        rings = [(ring - self.low).T for ring in self.rings]
        return float(sum(x[:-1] @ y[1:] - x[1:] @ y[:-1] for x, y in rings) / 2)

    def grid(self, cells: int) -> Points:
        """Centres of cells × cells equal cells over the bounding box, row by row from the south."""
        steps = (np.arange(cells) + 0.5) / cells
        return self.low + self.sides * np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)

    def sample(self, rng: np.random.Generator, n: int) -> Points:
        """Independent uniform points."""
        return self.first_inside(lambda count: self.low + self.sides * rng.random((count, 2)), n)

    def first_inside(self, propose: Callable[[int], Points], n: int) -> Points:
        """Keep asking for batches of proposals until `n` have fallen inside."""
        kept, batch = np.empty((0, 2)), n
        while len(kept) < n:
            proposals = propose(batch)
            kept = np.concatenate([kept, proposals[self.contains(proposals)]])
            batch = min(2 * batch, _LARGEST_BATCH)
        return kept[:n]

    def mass(self, centres: Points, wedge: Wedge) -> Float[np.ndarray, " n"]:
        """How much of a radial density, placed at each centre, lies inside."""
        total = np.zeros(len(centres))
        for side, height, start, end in self._edges_from(centres):
            total += side * (wedge(height, end) - wedge(height, start))
        return total

    def circle_share(
        self, points: Points, centre: Int[np.ndarray, " m"], radius: Float[np.ndarray, " m"]
    ) -> Float[np.ndarray, " m"]:
        """The share of each circumference that is inside; circle k is about `points[centre[k]]`."""
        around, cut = np.zeros(len(points)), np.zeros(len(centre))
        for side, height, start, end in self._edges_from(points):
            around += side * (np.arctan2(end, height) - np.arctan2(start, height))
            gap = np.hypot(height, np.clip(0, start, end))
            crossing = np.flatnonzero(radius > gap[centre])
            at = centre[crossing]
            half_chord = np.sqrt(radius[crossing] ** 2 - height[at] ** 2)
            first, last = np.maximum(start[at], -half_chord), np.minimum(end[at], half_chord)
            cut[crossing] += side[at] * (
                np.arctan2(last, height[at]) - np.arctan2(first, height[at])
            )
        return (around[centre] - cut) / (2 * np.pi)

    def _edges_from(self, points: Points) -> Iterator[tuple[np.ndarray, ...]]:
        """Each edge as the points see it: which side, how far its line, and its ends along that."""
        for ring in self.rings:
            for tail, head in pairwise(ring):
                if (length := np.hypot(*(head - tail))) > 0:
                    east, north = (head - tail) / length
                    x, y = (tail - points).T
                    across, start = x * north - y * east, x * east + y * north
                    end = (head - points) @ (east, north)
                    yield np.sign(across), np.abs(across), start, end


@dataclass(frozen=True)
class Rectangle(Window):
    xmin: float
    xmax: float
    ymin: float
    ymax: float

    @property
    def rings(self) -> list[Points]:
        x = [self.xmin, self.xmax, self.xmax, self.xmin, self.xmin]
        y = [self.ymin, self.ymin, self.ymax, self.ymax, self.ymin]
        return [np.array([x, y], dtype=float).T]

    def contains(self, points: Points) -> np.ndarray:
        return self.boundary_distance(points) >= 0

    def boundary_distance(self, points: Points) -> np.ndarray:
        x, y = points.T
        return np.min([x - self.xmin, self.xmax - x, y - self.ymin, self.ymax - y], axis=0)

    def overlap(self, shifts: Points) -> np.ndarray:
        across, up = np.maximum(1 - np.abs(shifts) / self.sides, 0).T
        return across * up

    def quadrature(self, order: int) -> tuple[Points, np.ndarray]:
        nodes, weights = unit_square_rule(order)
        return self.low + self.sides * nodes, self.area * weights


def unit_square_rule(order: int) -> tuple[Points, np.ndarray]:
    """The product Gauss-Legendre rule."""
    nodes, weights = leggauss(order)
    square = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    return (square + 1) / 2, np.outer(weights, weights).ravel() / 4
