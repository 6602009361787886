"""Kernel estimates of a pattern's intensity, and the choice of their bandwidth."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist
from scipy.special import owens_t

from jaxgeo.core.patterns.window import Points, Wedge, Window

EDGE_CORRECTIONS = ("diggle", "uniform", "none")
_PAIRS_AT_ONCE = 2**18
_MOST_SCORED_POINTS = 500
_TRIAL_BANDWIDTHS = 12


class Kernel(NamedTuple):
    """A radial density of unit bandwidth, as a function of squared distance."""

    density: Callable[[np.ndarray], np.ndarray]
    wedge: Wedge
    deviation: float


def _gaussian_wedge(height: np.ndarray, along: np.ndarray) -> np.ndarray:
    angle = np.arctan2(along, height)
    return angle / (2 * np.pi) - owens_t(height, np.tan(angle))


def _quartic_wedge(height: np.ndarray, along: np.ndarray) -> np.ndarray:
    """The mass within r is 1 - (1 - r²)³, which integrates along the edge to a polynomial."""
    h2 = np.minimum(height**2, 1)
    s = np.clip(along, -np.sqrt(1 - h2), np.sqrt(1 - h2))
    within = height * s * (3 - 3 * h2 + h2**2 + (2 * h2 / 3 - 1) * s**2 + s**4 / 5)
    return (np.arctan2(along, height) - np.arctan2(s, height) + within) / (2 * np.pi)


KERNELS = {
    # The cap spares the exponential its slow path for results that underflow.
    "gaussian": Kernel(
        lambda r2: np.exp(np.maximum(-r2 / 2, -600)) / (2 * np.pi), _gaussian_wedge, 1
    ),
    "quartic": Kernel(lambda r2: 3 / np.pi * np.maximum(1 - r2, 0) ** 2, _quartic_wedge, 8**-0.5),
}


def kernel_mass(window: Window, centres: Points, kernel: Kernel, bandwidth: float) -> np.ndarray:
    """The share of the kernel at each centre that lies in the window."""
    return window.mass(centres, lambda h, s: kernel.wedge(h / bandwidth, s / bandwidth))


def kernel_intensity(
    points: Points, window: Window, at: Points, kernel: Kernel, bandwidth: float, edge: str
) -> Float[np.ndarray, " m"]:
    """Points per unit area at each of `at`.

    `diggle` rescales each point's kernel to mass 1 in the window, so the estimate integrates to n.
    `uniform` rescales at the target, so it is unbiased for a constant intensity.
    """
    weights = np.full(len(points), bandwidth**-2.0)
    if edge == "diggle":
        weights /= kernel_mass(window, points, kernel, bandwidth)
    total = np.concatenate(
        [kernel.density(r2) @ weights for r2 in _squared_distances(at, points, bandwidth)]
    )
    return total / kernel_mass(window, at, kernel, bandwidth) if edge == "uniform" else total


def choose_bandwidth(points: Points, window: Window, kernel: Kernel) -> float:
    """Maximise the leave-one-out Poisson likelihood of the `diggle` estimate.

    A point's duplicates are left out with it, or they would drive the bandwidth to zero. At most
    500 points are scored, each against all the others.
    """
    ordered = points[np.lexsort(points.T)]
    scored = ordered[:: -(-len(points) // _MOST_SCORED_POINTS)]

    def loss(log_bandwidth: float) -> float:
        bandwidth = np.exp(log_bandwidth)
        weights = bandwidth**-2 / kernel_mass(window, points, kernel, bandwidth)
        others = [
            (kernel.density(r2) * (r2 > 0)) @ weights
            for r2 in _squared_distances(scored, points, bandwidth)
        ]
        return -np.log(np.maximum(np.concatenate(others), 1e-300)).sum()

    limits = np.array([np.sqrt(window.area / len(points)) / 20, window.sides.max() / 2])
    narrowest, widest = np.log(limits / kernel.deviation)
    trials = np.linspace(narrowest, widest, _TRIAL_BANDWIDTHS)
    best = int(np.argmin([loss(trial) for trial in trials]))
    bounds = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
    return float(np.exp(minimize_scalar(loss, bounds=bounds, options={"xatol": 0.01}).x))


def _squared_distances(at: Points, points: Points, unit: float) -> Iterator[np.ndarray]:
    rows = max(1, _PAIRS_AT_ONCE // len(points))
    for start in range(0, len(at), rows):
        yield cdist(at[start : start + rows], points, "sqeuclidean") / unit**2
