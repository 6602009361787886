"""Simulation of Poisson, cluster and inhibition processes. Intensities are means per unit area."""

from collections.abc import Callable

import numpy as np
from jaxtyping import PRNGKeyArray
from scipy.spatial import KDTree

from jaxgeo.core.errors import InputError
from jaxgeo.core.patterns.window import Points, Rectangle, Window
from jaxgeo.core.random import host_rng

MOST_POINTS = 20_000_000
_THOMAS_REACH = 6
_BATCH = 2000
_MOST_FAILURES = 100_000

Surface = Callable[[np.ndarray, np.ndarray], np.ndarray]


def poisson(key: PRNGKeyArray | int, window: Window, intensity: float) -> Points:
    return _scatter(host_rng(key), window, intensity)


def thinned_poisson(
    key: PRNGKeyArray | int, window: Window, surface: Surface, n: int | None = None
) -> Points:
    """Thin a homogeneous process down to the intensity `surface(x, y)`, or draw `n` points from it.

    The bound comes from a grid. If a candidate exceeds it, it is raised and the draw starts again.
    """
    rng = host_rng(key)
    grid = window.grid(256)
    bound = 1.25 * _heights(surface, grid[window.contains(grid)]).max()
    if bound == 0:
        raise InputError("The intensity is zero all over the window. Check its units and window.")
    kept = np.empty((0, 2))
    while True:
        candidates = _scatter(rng, window, bound if n is None else max(n, _BATCH) / window.area)
        heights = _heights(surface, candidates)
        if (heights > bound).any():
            kept, bound = kept[:0], 2 * heights.max()
            continue
        kept = np.concatenate([kept, candidates[bound * rng.random(len(heights)) < heights]])
        if n is None or len(kept) >= n:
            return kept[:n]


def cluster(
    key: PRNGKeyArray | int, window: Window, intensity: float, size: float, scale: float, disc: bool
) -> tuple[Points, np.ndarray]:
    """Poisson numbers of offspring, of mean `size`, round Poisson parents; and each one's parent.

    They are uniform in a disc of radius `scale` (Matérn), or normal with that deviation (Thomas).
    Parents beyond the window count too, so the intensity does not fall at its edge.
    """
    rng = host_rng(key)
    surroundings = _widened(window, scale if disc else _THOMAS_REACH * scale)
    check_expected(intensity * surroundings.area)
    parents = _scatter(rng, surroundings, intensity / size)
    family = np.repeat(np.arange(len(parents)), rng.poisson(size, len(parents)))
    offsets = rng.standard_normal((len(family), 2))
    if disc:
        offsets *= (np.sqrt(rng.random(len(family))) / np.hypot(*offsets.T))[:, None]
    points = parents[family] + scale * offsets
    inside = window.contains(points)
    return points[inside], np.unique(family[inside], return_inverse=True)[1]


def matern_inhibition(
    key: PRNGKeyArray | int, window: Window, intensity: float, gap: float
) -> Points:
    """Matérn's second model: a Poisson point survives if no older one is within `gap`."""
    disc = np.pi * gap**2
    if intensity * disc >= 1:
        raise InputError(
            f"Matérn inhibition at scale {gap:g} cannot reach an intensity of {1 / disc:.4g}. "
            "Lower the intensity or the scale, or use sequential-inhibition."
        )
    points = _scatter(host_rng(key), _widened(window, gap), -np.log1p(-intensity * disc) / disc)
    points = _eldest(points, gap)
    return points[window.contains(points)]


def sequential_inhibition(key: PRNGKeyArray | int, window: Window, n: int, gap: float) -> Points:
    """Add uniform points one by one, skipping any within `gap` of one already placed."""
    rng = host_rng(key)
    placed, failures = np.empty((0, 2)), 0
    while len(placed) < n:
        if failures > _MOST_FAILURES:
            raise InputError(
                f"Only {len(placed)} of {n} points fit {gap:g} apart. Lower n or the scale."
            )
        batch = window.sample(rng, _BATCH + len(placed) // 4)
        free = batch[KDTree(placed).query(batch, distance_upper_bound=2 * gap)[0] > gap]
        keep = np.ones(len(free), dtype=bool)
        pairs = KDTree(free).query_pairs(gap, output_type="ndarray")
        for earlier, later in pairs[np.argsort(pairs[:, 0])].tolist():
            keep[later] &= not keep[earlier]
        placed = np.concatenate([placed, free[keep]])
        failures = 0 if len(free) else failures + len(batch)
    return placed[:n]


def check_expected(count: float) -> None:
    if not count <= MOST_POINTS:
        raise InputError(
            f"That takes about {count:.3g} points, and the limit is {MOST_POINTS:,}. The intensity "
            "is per unit area: lower it, or check the units of the window and the scale."
        )


def _scatter(rng: np.random.Generator, window: Window, intensity: float) -> Points:
    check_expected(intensity * window.area)
    return window.sample(rng, rng.poisson(intensity * window.area))


def _eldest(points: Points, gap: float) -> Points:
    return np.delete(points, KDTree(points).query_pairs(gap, output_type="ndarray")[:, 1], axis=0)


def _widened(window: Window, margin: float) -> Rectangle:
    (west, south), (east, north) = window.low - margin, window.low + window.sides + margin
    return Rectangle(west, east, south, north)


def _heights(surface: Surface, points: Points) -> np.ndarray:
    heights = np.broadcast_to(np.asarray(surface(*points.T), dtype=float), len(points))
    if not (np.isfinite(heights) & (heights >= 0)).all():
        raise InputError("The intensity is negative or not finite in the window. Correct it.")
    return heights
