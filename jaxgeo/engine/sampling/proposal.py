"""A mixture of multivariate t distributions, fitted to weighted points on the host."""

from collections.abc import Sequence
from math import lgamma, log, pi
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxgeo.core.numerics.weights import effective_size

Points = Float[np.ndarray, "s d"]
_DF = 6.0
_EM_STEPS = 12
_PRIOR_POINTS = 3.0  # pull on each component's covariance toward that of all the points


def _log_sum(terms: np.ndarray) -> np.ndarray:
    top = terms.max(0)
    return top + np.log(np.exp(terms - top).sum(0))


class Mixture(NamedTuple):
    shares: Float[np.ndarray, " k"]
    means: Float[np.ndarray, "k d"]
    scales: Float[np.ndarray, "k d d"]

    @classmethod
    def even(cls, means: np.ndarray, scales: np.ndarray) -> "Mixture":
        return cls(np.ones(len(means)) / max(len(means), 1), means, scales)

    @classmethod
    def blend(cls, parts: Sequence["Mixture"], shares: Sequence[float]) -> "Mixture":
        within, means, scales = map(np.concatenate, zip(*parts, strict=True))
        weights = within * np.repeat(shares, [len(part.shares) for part in parts])
        return cls(weights / weights.sum(), means, scales)

    def widened(self, factor: float) -> "Mixture":
        return self._replace(scales=self.scales * factor**2)

    def merged(self) -> "Mixture":
        """One component that spans them all."""
        mean = self.shares @ self.means
        apart = self.means - mean
        scale = np.tensordot(self.shares, self.scales, 1) + (apart.T * self.shares) @ apart
        return Mixture(np.ones(1), mean[None], scale[None])

    def sample(self, rng: np.random.Generator, count: int) -> Points:
        which = rng.choice(len(self.shares), count, p=self.shares)
        noise = rng.normal(size=(count, self.means.shape[1], 1))
        noise /= np.sqrt(rng.chisquare(_DF, (count, 1, 1)) / _DF)
        return self.means[which] + (np.linalg.cholesky(self.scales)[which] @ noise)[..., 0]

    def _terms(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Each component's share of the density, in logs, and the squared distances from it."""
        d, roots = points.shape[1], np.linalg.cholesky(self.scales)
        squares = ((np.linalg.inv(roots) @ (points.T - self.means[..., None])) ** 2).sum(1)
        heights = np.log(self.shares) - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(1)
        heights += lgamma((_DF + d) / 2) - lgamma(_DF / 2) - d / 2 * log(_DF * pi)
        return heights[:, None] - (_DF + d) / 2 * np.log1p(squares / _DF), squares

    def log_density(self, points: Points) -> Float[np.ndarray, " s"]:
        return _log_sum(self._terms(points)[0])

    @classmethod
    def fit(cls, points: Points, weights: np.ndarray, components: int) -> "Mixture":
        """By expectation-maximisation, from slices of equal weight across the longest axis."""
        d, size = points.shape[1], effective_size(weights)
        centred = points - weights @ points
        overall = (centred.T * weights) @ centred
        overall += 1e-9 * np.diag(np.diag(overall))
        order = np.argsort(centred @ np.linalg.eigh(overall)[1][:, -1:].sum(1))
        slices = np.empty(len(points), int)
        slices[order] = (weights[order].cumsum() - weights[order] / 2) * components
        belongs, pull = slices == np.arange(components)[:, None], np.ones(1)
        for _ in range(_EM_STEPS):
            mass = size * weights * belongs + 1e-12
            means = (mass * pull) @ points / (mass * pull).sum(1, keepdims=True)
            offsets = points.T - means[..., None]
            scatter = (offsets * (mass * pull)[:, None]) @ offsets.mT + _PRIOR_POINTS * overall
            counts = mass.sum(1) + _PRIOR_POINTS
            mixture = cls(counts / counts.sum(), means, scatter / counts[:, None, None])
            terms, squares = mixture._terms(points)
            belongs, pull = np.exp(terms - _log_sum(terms)), (_DF + d) / (_DF + squares)
        return mixture
