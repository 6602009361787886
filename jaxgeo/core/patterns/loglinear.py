"""Poisson processes whose log intensity is linear in covariates, or a polynomial in place."""

from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import chdtrc, logsumexp

from jaxgeo.core.errors import InputError
from jaxgeo.core.patterns.window import Points, Window

TRENDS = {"constant": 0, "linear": 1, "quadratic": 2, "cubic": 3}
_ORDERS = (64, 128, 256, 512)
_MOST_STEPS = 200


@dataclass(frozen=True)
class Polynomial:
    """The monomials up to a degree, of coordinates centred and scaled for good conditioning."""

    degree: int
    centre: Float[np.ndarray, " 2"]
    scale: Float[np.ndarray, " 2"]

    @property
    def powers(self) -> list[tuple[int, int]]:
        return [(total - j, j) for total in range(self.degree + 1) for j in range(total + 1)]

    def __call__(self, points: Points) -> Float[np.ndarray, "n p"]:
        x, y = ((points - self.centre) / self.scale).T
        return np.column_stack([x**i * y**j for i, j in self.powers])

    def names(self, axes: tuple[str, ...]) -> list[str]:
        def name(powers: tuple[int, int]) -> str:
            pairs = zip(axes, powers, strict=True)
            return "*".join(axis if k == 1 else f"{axis}^{k}" for axis, k in pairs if k)

        return [name(powers) or "Intercept" for powers in self.powers]

    def expansion(self) -> Float[np.ndarray, "p p"]:
        """The matrix that turns coefficients into those of the coordinates as given."""

        def part(axis: int, power: int, raw: int) -> float:
            shift = (-self.centre[axis]) ** max(power - raw, 0)
            return comb(power, raw) * shift / self.scale[axis] ** power

        powers = self.powers
        return np.array([[part(0, i, a) * part(1, j, b) for i, j in powers] for a, b in powers])


@dataclass(frozen=True)
class LogLinear:
    """A maximum-likelihood fit. `p_value` is of the likelihood ratio to a constant intensity."""

    coefficients: np.ndarray
    errors: np.ndarray
    loglik: float
    p_value: float
    log_intensity: np.ndarray

    @classmethod
    def of(
        cls, maximum: tuple[Any, ...], expansion: np.ndarray, design: np.ndarray, area: float
    ) -> "LogLinear":
        """From a maximum for the points' `design`, whose coefficients `expansion` converts."""
        (beta, information, loglik), n = maximum, len(design)
        errors = np.sqrt(np.diag(expansion @ np.linalg.solve(information, expansion.T)))
        ratio = max(2 * (loglik - n * (np.log(n / area) - 1)), 0)
        p_value = chdtrc(len(beta) - 1, ratio) if len(beta) > 1 else 1.0
        return cls(expansion @ beta, errors, loglik, float(p_value), design @ beta)


def fit_on_cells(
    design: Float[np.ndarray, "m p"], cell: np.ndarray, areas: np.ndarray
) -> LogLinear:
    """For an intensity that is constant on cells of these areas; point i lies in `cell[i]`."""
    sizes = np.abs(design).max(0).clip(np.finfo(float).tiny)
    root = np.linalg.qr(design / sizes * np.sqrt(areas / areas.sum())[:, None], mode="r")
    if len(root) == len(sizes) and np.linalg.cond(root) < 1e10:
        expansion = np.linalg.inv(root) / sizes[:, None]
        basis, flat = design @ expansion, np.log(len(cell) / areas.sum())
        start = flat * areas @ basis / areas.sum()
        maximum = _newton(start, basis[cell].sum(0), basis, areas)
        # A class with no points drives its own intensity to zero, and Newton's steps stall.
        if np.isfinite(maximum[2]) and np.linalg.cond(maximum[1]) < 1e8:
            return LogLinear.of(maximum, expansion, basis[cell], areas.sum())
    raise InputError(
        "The trend has no stable maximum: its terms repeat each other within the window, or a "
        "class holds no points. Drop a term, or merge classes."
    )


def fit_loglinear(points: Points, window: Window, degree: int) -> tuple[Polynomial, LogLinear]:
    """Maximise Σ log λ(xᵢ) - ∫ λ, refining the quadrature until a finer one agrees."""
    n = len(points)
    basis = Polynomial(degree, window.low + window.sides / 2, window.sides / 2)
    totals = basis(points).sum(axis=0)
    flat = np.log(n / window.area)
    previous = np.inf
    for order in _ORDERS:
        nodes, weights = window.quadrature(order)
        start = flat * np.eye(len(totals))[0]
        maximum = _newton(start, totals, basis(nodes), weights)
        if abs(maximum[2] - previous) < 1e-8 * n:
            return basis, LogLinear.of(maximum, basis.expansion(), basis(points), window.area)
        previous = maximum[2]
    raise InputError(
        "The trend has no stable maximum: the points are too few for it, lie on a line, or fill "
        "only a speck of the window. Use a simpler --trend, or a smaller --window."
    )


def _newton(
    beta: np.ndarray, totals: np.ndarray, design: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The maximum, its information and its height, which is NaN if there is no maximum."""

    def loglik(beta: np.ndarray) -> float:
        return float(totals @ beta - np.exp(min(logsumexp(design @ beta, b=weights), 700)))

    for _ in range(_MOST_STEPS):
        expected = weights * np.exp(design @ beta)
        information = design.T @ (expected[:, None] * design)
        if np.linalg.cond(information) > 1e13:
            break
        score = totals - design.T @ expected
        step = np.linalg.solve(information, score)
        if score @ step < 1e-12 * expected.sum():
            return beta + step, information, loglik(beta + step)
        height = loglik(beta)
        while loglik(beta + step) < height:
            step /= 2
        beta = beta + step
    return beta, information, np.nan
