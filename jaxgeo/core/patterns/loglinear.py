"""Poisson processes whose log intensity is a polynomial in the coordinates."""

from dataclasses import dataclass
from math import comb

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

    basis: Polynomial
    coefficients: np.ndarray
    errors: np.ndarray
    loglik: float
    p_value: float


def fit_loglinear(points: Points, window: Window, degree: int) -> LogLinear:
    """Maximise Σ log λ(xᵢ) - ∫ λ, refining the quadrature until a finer one agrees."""
    n = len(points)
    basis = Polynomial(degree, window.low + window.sides / 2, window.sides / 2)
    totals = basis(points).sum(axis=0)
    flat = np.log(n / window.area)
    previous = np.inf
    for order in _ORDERS:
        nodes, weights = window.quadrature(order)
        start = flat * np.eye(len(totals))[0]
        beta, information, loglik = _newton(start, totals, basis(nodes), weights)
        if abs(loglik - previous) < 1e-8 * n:
            expansion = basis.expansion()
            errors = np.sqrt(np.diag(expansion @ np.linalg.solve(information, expansion.T)))
            ratio = max(2 * (loglik - n * (flat - 1)), 0)
            p_value = chdtrc(len(beta) - 1, ratio) if degree else 1.0
            return LogLinear(basis, expansion @ beta, errors, loglik, float(p_value))
        previous = loglik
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
        if score @ step < 1e-12 * totals[0]:
            return beta + step, information, loglik(beta + step)
        height = loglik(beta)
        while loglik(beta + step) < height:
            step /= 2
        beta = beta + step
    return beta, information, np.nan
