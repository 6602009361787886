"""Surveys of a known field, and a Bayesian Gaussian model of them in closed form.

The model has an intercept and one covariate with flat priors, an overall variance with a
log-uniform prior, and equal prior weight on a lattice of ranges and shares of nugget. Its
predictive is a mixture of Student-t laws, with weights from the training rows alone. It stands in
for `cv`'s own Gaussian model where tens of thousands of cross-validations are needed.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gammaln

from jaxgeo.core.splits.splits import Splits

CELLS = 126
CLUSTERS, CLUSTER_SD = 10, 0.035
RANGES, NUGGET_SHARES = np.geomspace(0.03, 1, 5), np.array([0.02, 0.1, 0.3, 0.6, 0.9])
GRID = (np.stack(np.divmod(np.arange(CELLS**2), CELLS), axis=1) + 0.5) / CELLS
MAP = np.flatnonzero((np.indices((CELLS, CELLS)) % 3 == 1).all(axis=0))


def fields(rng: np.random.Generator, count: int, scale: float, *, smooth: bool) -> np.ndarray:
    """Exponential or Matérn 3/2 fields of variance 1 on the grid, cut from a larger torus."""
    lags = np.fft.fftfreq(2 * CELLS, 1 / 2) / scale
    u = np.hypot(*np.meshgrid(lags, lags))
    spectrum = np.fft.rfft2((1 + smooth * u) * np.exp(-u)).real.clip(0)
    noise = np.fft.rfft2(rng.normal(size=(count, *u.shape)))
    return np.fft.irfft2(noise * np.sqrt(spectrum))[:, :CELLS, :CELLS].reshape(count, -1)


def survey(rng: np.random.Generator, n: int, *, clustered: bool) -> np.ndarray:
    """Distinct cells of the grid: uniform, or in Gaussian clusters."""
    if not clustered:
        return rng.choice(len(GRID), n, replace=False)
    squares = cdist(GRID, rng.random((CLUSTERS, 2)), "sqeuclidean")
    chance = np.exp(-squares / (2 * CLUSTER_SD**2)).sum(1)
    return rng.choice(len(GRID), n, replace=False, p=chance / chance.sum())


class Kriged(NamedTuple):
    """For each prediction and node: simple kriging of every column Z from the training rows T.

    Attributes:
        residual: Z less its kriged value; `variance` is that of it, over the overall variance.
        gram: Z_T′K_TT⁻¹Z_T; `log_det` is log|K_TT|, and `trained` the size of T.
    """

    residual: np.ndarray
    variance: np.ndarray
    gram: np.ndarray
    log_det: np.ndarray
    trained: np.ndarray

    def predict(self, covariate: int, response: int) -> tuple[np.ndarray, np.ndarray]:
        """Each prediction's error and log score. Column 0 is the intercept."""
        used = [0, covariate, response]
        residual, gram = self.residual[..., used], self.gram[..., used, :][..., used]
        variance, log_det, df = self.variance, self.log_det, self.trained[:, None] - 2
        for k in (0, 1):  # Sweeping out a column integrates over its coefficient.
            pivot, slopes = gram[..., k, k], gram[..., k, :] / gram[..., k, k, None]
            variance, log_det = variance + residual[..., k] ** 2 / pivot, log_det + np.log(pivot)
            residual = residual - residual[..., k, None] * slopes
            gram = gram - gram[..., k, None] * slopes[..., None, :]
        residual, squares = residual[..., 2], gram[..., 2, 2]
        log_weight = -(log_det + df * np.log(squares)) / 2
        weight = np.exp(log_weight - log_weight.max(axis=1, keepdims=True))
        weight /= weight.sum(axis=1, keepdims=True)
        spread = squares * variance
        kernel = (np.log(np.pi * spread) + (df + 1) * np.log1p(residual**2 / spread)) / 2
        density = np.exp(gammaln((df + 1) / 2) - gammaln(df / 2) - kernel)
        return -(weight * residual).sum(1), -np.log((weight * density).sum(1))


class Model:
    def __init__(self, points: np.ndarray, columns: np.ndarray) -> None:
        self.points, self.columns = points, columns
        self.spectra = [np.linalg.eigh(np.exp(-cdist(points, points) / r)) for r in RANGES]
        nodes = [((1 - s) * w + s, v) for (w, v), s in product(self.spectra, NUGGET_SHARES)]
        self.precision = np.array([v / w @ v.T for w, v in nodes])
        self.log_det = np.array([np.log(w).sum() for w, _ in nodes])
        self.solved = self.precision @ columns
        self.gram = columns.T @ self.solved

    def held_out(self, splits: Splits) -> Kriged:
        parts = []
        for held, buffer in zip(splits.held_out, splits.buffers, strict=True):
            out, k = np.r_[held, buffer], len(held)
            block, solved = self.precision[:, out[:, None], out], self.solved[:, out]
            spread = np.linalg.inv(block)
            residual = spread @ solved
            gram = self.gram - solved.mT @ residual
            log_det = self.log_det + np.linalg.slogdet(block)[1]
            own = residual.swapaxes(0, 1)[:k], np.diagonal(spread, 0, 1, 2).T[:k]
            parts.append((*own, [gram] * k, [log_det] * k, [splits.n - len(out)] * k))
        return Kriged(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, points: np.ndarray, columns: np.ndarray) -> Kriged:
        distances, residuals, variances = cdist(points, self.points), [], []
        for scale, (values, vectors) in zip(RANGES, self.spectra, strict=True):
            rotated, data = np.exp(-distances / scale) @ vectors, vectors.T @ self.columns
            squares = rotated**2
            for share in NUGGET_SHARES:
                gain = (1 - share) / ((1 - share) * values + share)
                residuals.append(columns - rotated @ (gain[:, None] * data))
                variances.append(1 - (1 - share) * (squares @ gain))
        whole = self.gram[None], self.log_det[None], np.array([len(self.points)])
        return Kriged(np.stack(residuals, axis=1), np.stack(variances, axis=1), *whole)
