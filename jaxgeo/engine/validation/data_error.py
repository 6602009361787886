"""`se_data`: how far a weighted mean over the sites may lie from the mean over the region.

Its square has two parts. The first is the variance of the mean of independent sites, or groups,
times 1.6 + 10/n: their scores are skewed, and share their training rows. The second takes the
values to be a field with exponential correlation R, and noise. With w the sites' weights and u the
region's, the field's variance times (w − u)′R(w − u) is the error from where the sites lie. What
exceeds that of uniform sites is averaged over the posterior of the field's range and share. It too
counts 1.6 times, and up to 4.5 times when it is so large that the sites act as a few clusters.

The constants were chosen by simulation; `benchmarks/calibration.py` measures what they give.
"""

from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import ConvexHull, QhullError
from scipy.spatial.distance import cdist

_FACTOR, _FEW_SITES, _FEW_CLUSTERS, _LARGEST_FACTOR = 1.6, 10, 150, 4.5
_RANGES = 2.0 ** np.arange(-4, 2)  # in root mean square distances of the sites from their centre
_FIELD_SHARES = np.array([0, 0.2, 0.4, 0.6, 0.8, 0.95])
_PRIOR = np.r_[0.55, 0.45 * _FIELD_SHARES[1:] ** 2 / (_FIELD_SHARES**2).sum()]
_MOST_FITTED = 250
_FEWEST_FITTED = 6
_CELLS = 64


class DataError:
    """For values at the sites that were held out.

    Args:
        points: the sites; they have no columns if the data have no places.
        region: points spread over the map; by default, over the sites' convex hull.
        groups: a label that sites share if they were held out together.
    """

    def __init__(
        self,
        points: Float[np.ndarray, "n d"],
        region: Float[np.ndarray, "m d"] | None = None,
        groups: Int[np.ndarray, " n"] | None = None,
    ) -> None:
        self.points, self.region, self.groups = points, region, groups
        self.spread = float(np.sqrt(points.var(axis=0).sum()))
        self._last = np.empty(0), np.empty(0)  # Every pair of candidates has the same weights.

    def __call__(self, values: Float[np.ndarray, " n"], weights: Float[np.ndarray, " n"]) -> float:
        """Of Σ weight·value. NaN if one site or group has all the weight."""
        if not np.isfinite(values).all():
            return np.nan
        shares = weights / weights.sum()
        centred = values - shares @ values
        units = [np.arange(len(values))] + ([] if self.groups is None else [self.groups])
        variance = np.max([_independent(centred, shares, labels) for labels in units])
        if variance > 0 and self.spread > 0 and len(values) >= _FEWEST_FITTED:
            if not np.array_equal(self._last[0], shares):
                self._last = shares, self._unevenness(shares)
            uneven = self._field_variances(centred) @ self._last[1]
            factor = _FACTOR + _FEW_CLUSTERS * uneven / (shares @ centred**2)
            variance += min(factor, _LARGEST_FACTOR) * uneven
        return float(weights.sum() * np.sqrt(variance))

    @cached_property
    def _spectra(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sites = np.random.default_rng(0).permutation(len(self.points))[:_MOST_FITTED]
        lags = cdist(self.points[sites], self.points[sites]) / self.spread
        return sites, *np.linalg.eigh(np.exp(-lags / _RANGES[:, None, None]))

    def _field_variances(self, values: np.ndarray) -> Float[np.ndarray, " ranges"]:
        """E[the field's variance; this range], with flat priors on the mean and log variance."""
        sites, spectra, vectors = self._spectra
        if np.ptp(values[sites]) == 0:
            return np.zeros(len(_RANGES))
        data, ones = (values[sites] @ vectors)[:, None], vectors.sum(axis=1)[:, None]
        variances = 1 + _FIELD_SHARES[:, None] * (spectra[:, None] - 1)
        precision = (ones**2 / variances).sum(-1)
        mean = (ones * data / variances).sum(-1) / precision
        squares = ((data - mean[..., None] * ones) ** 2 / variances).sum(-1)
        deviance = (
            np.log(variances).sum(-1) + np.log(precision) + (len(sites) - 1) * np.log(squares)
        )
        posterior = _PRIOR * np.exp((deviance.min() - deviance) / 2)
        return (posterior * squares) @ _FIELD_SHARES / (len(sites) - 3) / posterior.sum()

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        """On a grid in the sites' plane: their cells, the transforms of u and R, and u's size."""
        centre = self.points.mean(axis=0)
        centred = self.points - centre
        plane = np.linalg.eigh(centred.T @ centred)[1][:, -2:] / self.spread
        sites = centred @ plane
        region = _within_hull(sites) if self.region is None else (self.region - centre) @ plane
        both = np.concatenate([sites, region])
        side = np.ptp(both, axis=0).max() / (_CELLS - 1)
        cells = ((both - both.min(axis=0)) / side).round().astype(int) @ [2 * _CELLS, 1]
        lags = np.fft.fftfreq(2 * _CELLS) * 2 * _CELLS * side
        kernels = np.fft.fft2(np.exp(-np.hypot(lags, lags[:, None]) / _RANGES[:, None, None])).real
        even = _transform(cells[len(sites) :], np.full(len(region), 1 / len(region)))
        return cells[: len(sites)], even, kernels, len(region)

    def _unevenness(self, shares: np.ndarray) -> Float[np.ndarray, " ranges"]:
        """(w − u)′R(w − u), less its mean if the sites and the region's points were uniform."""
        cells, even, kernels, count = self._grid
        gap, own = (
            (np.abs(masses) ** 2 * kernels).mean(axis=(1, 2))
            for masses in (_transform(cells, shares) - even, even)
        )
        return np.maximum(gap - (1 - own) * (shares @ shares + 1 / count), 0)


def _independent(centred: np.ndarray, shares: np.ndarray, labels: np.ndarray) -> float:
    weights, totals = np.bincount(labels, shares), np.bincount(labels, shares * centred)
    if np.count_nonzero(weights) < 2:
        return np.nan
    count = 1 / (weights @ weights)
    return totals @ totals * count / (count - 1) * (_FACTOR + _FEW_SITES / count)


def _transform(cells: np.ndarray, masses: np.ndarray) -> np.ndarray:
    return np.fft.fft2(np.bincount(cells, masses, 4 * _CELLS**2).reshape(2 * _CELLS, -1))


def _within_hull(sites: Float[np.ndarray, "n 2"]) -> Float[np.ndarray, "m 2"]:
    low, high = sites.min(axis=0), sites.max(axis=0)
    try:
        sides = ConvexHull(sites).equations
    except QhullError:  # a transect
        return np.linspace(low, high, _CELLS**2)
    grid = low + (high - low) * (np.indices((_CELLS, _CELLS)).reshape(2, -1).T + 0.5) / _CELLS
    return grid[(grid @ sides[:, :2].T + sides[:, 2] <= 0).all(axis=1)]
