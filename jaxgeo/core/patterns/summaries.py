"""The summary functions G, F, K and L, with spatstat's conventions. Radii must increase."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from jaxgeo.core.patterns.window import Points, Window

CORRECTIONS = ("none", "border", "translation", "isotropic", "kaplan-meier")
EMPTY_SPACE_CELLS = 128
_LARGEST_WEIGHT = 100
_PAIRS_AT_ONCE = 1_000_000
_TIE = 1e-10
"""Distances this near a radius, relatively, equal it: rounded coordinates give many such ties."""

Curve = Float[np.ndarray, " radii"]


class Summaries:
    """Estimators for any pattern in one window. They are NaN where the border leaves no point."""

    def __init__(self, window: Window, radii: Curve, correction: str) -> None:
        self.window, self.radii, self.correction = window, radii, correction

    def __call__(self, points: Points) -> dict[str, Curve]:
        tree, margins = KDTree(points), self.window.boundary_distance(points)
        probes, probe_margins = self._probes
        k = self.ripley(points, margins)
        return {
            "G": self._distribution(tree.query(points, k=[2])[0][:, 0], margins),
            "F": self._distribution(tree.query(probes)[0], probe_margins),
            "K": k,
            "L": np.sqrt(k / np.pi),
        }

    def ripley(self, points: Points, margins: np.ndarray) -> Curve:
        """K, given each point's distance to the boundary."""
        n, area = len(points), self.window.area
        total, ends = np.zeros(len(self.radii)), self._last_clear(margins)
        if self.correction in ("border", "kaplan-meier"):
            for first, _, distance in close_pairs(points, self.radii[-1] * (1 + _TIE)):
                total += self._covering(self._first_reaching(distance), ends[first])
            return _ratio(total * area / n, self._covering(np.zeros_like(ends), ends))
        for first, second, distance in close_pairs(points, self.radii[-1] * (1 + _TIE)):
            weights = self._weights(points, margins, first, second, distance)
            total += self._tally(self._first_reaching(distance), weights).cumsum()
        return total * area / (n * (n - 1))

    def _weights(
        self,
        points: Points,
        margins: np.ndarray,
        first: np.ndarray,
        second: np.ndarray,
        distance: np.ndarray,
    ) -> np.ndarray:
        """One over the chance of seeing such a pair."""
        seen = np.ones(len(distance))
        if self.correction == "translation":
            seen = self.window.overlap(points[first] - points[second])
        elif self.correction == "isotropic":
            cut = np.flatnonzero(distance > margins[first])
            seen[cut] = self.window.circle_share(points, first[cut], distance[cut])
        return 1 / np.maximum(seen, 1 / _LARGEST_WEIGHT)

    def _distribution(self, nearest: np.ndarray, margins: np.ndarray) -> Curve:
        """Of the distance to the nearest point, which the boundary censors."""
        begins = self._first_reaching(nearest)
        if self.correction == "none":
            return self._tally(begins).cumsum() / len(nearest)
        if self.correction == "kaplan-meier":
            bins = np.searchsorted(self.radii, np.minimum(nearest, margins), side="right")
            leaving = self._tally(bins)
            at_risk = len(bins) - leaving.cumsum() + leaving
            hazard = self._tally(bins[nearest <= margins]) / np.maximum(at_risk, 1)
            return 1 - np.cumprod(1 - hazard)
        ends = self._last_clear(margins)
        return _ratio(self._covering(begins, ends), self._covering(np.zeros_like(ends), ends))

    @cached_property
    def _probes(self) -> tuple[Points, np.ndarray]:
        grid = self.window.grid(EMPTY_SPACE_CELLS)
        grid = grid[self.window.contains(grid)]
        return grid, self.window.boundary_distance(grid)

    def _first_reaching(self, distances: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.radii * (1 + _TIE), distances)

    def _last_clear(self, margins: np.ndarray) -> np.ndarray:
        """One past the last radius that fits inside each margin."""
        return np.searchsorted(self.radii * (1 - _TIE), margins, side="right")

    def _covering(self, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """How many of the index ranges [begin, end) include each radius."""
        real = begins < ends
        return np.cumsum(self._tally(begins[real]) - self._tally(ends[real]))

    def _tally(self, bins: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(bins, weights, minlength=len(self.radii))[: len(self.radii)]


def close_pairs(points: Points, reach: float) -> Iterator[tuple[np.ndarray, ...]]:
    """Both positions, and the distance, of ordered pairs within `reach`, in bounded batches."""
    tree = KDTree(points)
    batches = [tree.indices]
    if len(points) ** 2 > _PAIRS_AT_ONCE:
        running = tree.query_ball_point(points[tree.indices], reach, return_length=True).cumsum()
        batches = np.split(tree.indices, np.flatnonzero(np.diff(running // _PAIRS_AT_ONCE)) + 1)
    for batch in batches:
        pairs = KDTree(points[batch]).sparse_distance_matrix(tree, reach, output_type="ndarray")
        first, second = batch[pairs["i"]], pairs["j"]
        distinct = first != second
        yield first[distinct], second[distinct], pairs["v"][distinct]


def _ratio(top: np.ndarray, bottom: np.ndarray) -> Curve:
    return top / np.where(bottom > 0, bottom, np.nan)


def under_randomness(radii: Curve, intensity: float) -> dict[str, Curve]:
    """The four functions of a homogeneous Poisson process."""
    disc = np.pi * radii**2
    nearest = -np.expm1(-intensity * disc)
    return {"G": nearest, "F": nearest, "K": disc, "L": radii}
