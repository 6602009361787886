"""Log scores of the Gaussian model under the default priors, on a fine grid, in plain NumPy.

A coarse grid over the range and the nugget's share finds a box with all the mass of every posterior
wanted, and a fine grid then sums over that box. It uses no code of jaxgeo's.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.special import expit, logsumexp

COARSE, FINE, DEPTH = 21, 48, 14
LOG_SCALES = np.linspace(-2, 2, 81)


def _log_evidence(gram: np.ndarray, log_det: np.ndarray, size: int, g: np.ndarray) -> np.ndarray:
    """For each share g, with β ~ N(0, 100) and the overall variance w integrated out."""
    values, vectors = np.linalg.eigh(gram[:, :-1, :-1])
    values, pulls = values.clip(0)[:, None], (gram[:, -1:, :-1] @ vectors) ** 2
    guess = gram[:, -1:, -1] - (pulls / (values + 0.01)).sum(-1)
    w = guess / size * np.exp(LOG_SCALES * min(1, 12 / size**0.5))
    shrunk = values + w[..., None] / 100
    squares = (gram[:, -1:, -1] - (pulls / shrunk).sum(-1)) / w
    spread = log_det[:, None] + size * np.log(2 * np.pi * w) + np.log(shrunk / w[..., None]).sum(-1)
    sigma, tau = np.sqrt(w * (1 - g[:, None])), np.sqrt(w * g[:, None])
    terms = np.log(sigma * tau) - sigma - tau - (squares + spread) / 2
    return logsumexp(terms, 1) + np.log(np.log(w[:, 1] / w[:, 0]))


def log_scores(
    points: np.ndarray, design: np.ndarray, y: np.ndarray, splits: Sequence[Sequence[int]]
) -> np.ndarray:
    (n, p), basis = design.shape, np.linalg.qr(design)[0]
    residual = y - basis @ (y @ basis)
    unit = np.sqrt(residual @ residual / (n - p))
    columns = np.c_[basis * n**0.5, residual / unit]
    distances = cdist(points, points) / (0.3 * np.median(pdist(points)))

    def at(log_range: float, g: np.ndarray) -> np.ndarray:
        """For all the rows, and then for each training set."""
        values, vectors = np.linalg.eigh(np.exp(-distances / np.exp(log_range)))
        inverse, rotated = 1 / (np.outer(1 - g, values) + g[:, None]), vectors.T @ columns
        solved, log_det = inverse[..., None] * rotated, -np.log(inverse).sum(1)
        found = [_log_evidence(gram := rotated.T @ solved, log_det, n, g)]
        for held in map(list, splits):
            block, pull = vectors[held] * inverse[:, None] @ vectors[held].T, vectors[held] @ solved
            rest = gram - pull.mT @ np.linalg.solve(block, pull)
            found.append(
                _log_evidence(rest, log_det + np.linalg.slogdet(block)[1], n - len(held), g)
            )
        return np.array(found) - (log_range / 1.25) ** 2 / 2

    def grid(axes: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack([at(log_range, expit(axes[1])) for log_range in axes[0]], axis=1)

    axes = np.linspace(-7, 7, COARSE), np.linspace(-20, 16, 2 * COARSE)
    rough = grid(axes)
    heavy = np.nonzero((rough > rough.max((1, 2), keepdims=True) - DEPTH).any(0))
    box = [
        np.linspace(a[i.min()] - (a[1] - a[0]), a[i.max()] + (a[1] - a[0]), count)
        for a, i, count in zip(axes, heavy, (FINE, 2 * FINE), strict=True)
    ]
    whole, *trained = logsumexp(grid(box), axis=(1, 2))
    return np.array(trained) - whole + np.log(unit) * np.array(list(map(len, splits)))
