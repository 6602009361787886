"""What preferentially chosen locations say of the field, before any response is seen.

Write the field as σU, and s = |preference|·σ. On a grid over the window, the count of sites in cell
c is Poisson with log mean  log(n·area_c) + α + s·Ū_c,  for U's mean Ū_c over the cell. Expectation
propagation (Minka 2001) gives that posterior's moments and evidence. They depend on s and the range
alone, so they are tabulated once, on the host, and read back through quadratic splines.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.linalg import lapack
from scipy.special import logsumexp

from jaxgeo.core.errors import InputError
from jaxgeo.core.numerics.batching import call
from jaxgeo.core.progress import announce
from jaxgeo.core.spatial.correlation import Correlation

_STRENGTH_UNIT, _STRENGTH_STEP, _STRENGTHS = 0.5, 0.3, 12
_SHORTEST_RANGE, _RANGE_STEP, _RANGES = 0.015, 0.42, 17
NODES = _STRENGTHS * _RANGES
_LEVEL_VARIANCE = 15.0**2
_DEVIATES = np.linspace(-7, 7, 57)
_DAMPING, _TOLERANCE, _MOST_SWEEPS = 0.7, 0.02, 60


class Grid(NamedTuple):
    """The cells that meet the window.

    Attributes:
        nodes: k points a cell, over which the field is averaged.
        share: of the window's area.
        cell: of each site.
    """

    nodes: Float[np.ndarray, "g k d"]
    share: Float[np.ndarray, " g"]
    cell: Int[np.ndarray, " n"]


class Given(NamedTuple):
    """The posterior of U at the sites, given their locations.

    Attributes:
        mean: divided by s. It includes `fine`.
        fine: 1 − cov(U at a site, Ū of its cell). A site prefers the high ground within its cell
            too, which raises U there by s times this.
        precision, pull: each cell's count acts as exp(pull·w − precision·w²/2), at w = α + s·Ū.
    """

    log_evidence: Any
    mean: Any
    covariance: Any
    fine: Any
    precision: Any
    pull: Any


def _propagate(
    prior: np.ndarray, counts: np.ndarray, expected: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Damped parallel updates of `terms`, the precisions T and the pulls.

    Returns them, L⁻¹T^½ for LLᵀ = I + T^½ K T^½, K⁻¹ times the posterior mean, and the evidence.
    """
    for _ in range(_MOST_SWEEPS):
        (precision, pull), root = terms, np.sqrt(terms[0])
        lower = lapack.dpotrf((np.eye(len(root)) + root[:, None] * prior * root).T, lower=1)[0]
        inverse = lapack.dtrtri(lower, lower=1)[0]
        whitener, kept = inverse * root, (inverse**2).sum(0)
        weights = pull - (whitener @ (prior @ pull)) @ whitener
        mean, variance = prior @ weights, (1 - kept) / precision
        w = mean + np.sqrt(variance) * _DEVIATES[:, None]
        # The tilted density is the marginal, times the likelihood, over its Gaussian term.
        logs = (counts - pull) * w + precision * w**2 / 2 - expected * np.exp(np.minimum(w, 30))
        logs -= _DEVIATES[:, None] ** 2 / 2
        total = logsumexp(logs, 0)
        masses = np.exp(logs - total)
        first = (masses * w).sum(0)
        second = np.maximum((masses * (w - first) ** 2).sum(0), variance / 25)
        moved = np.abs(first - mean) / np.sqrt(variance) + np.abs(np.log(second / variance))
        if moved.max() < _TOLERANCE:
            break
        terms = terms + _DAMPING * np.array(
            [1 / second - 1 / variance, first / second - mean / variance]
        )
        terms[0] = np.maximum(terms[0], 1e-6)
    else:
        total = total - np.inf
    evidence = total.sum() + pull @ mean / 2 - np.log(np.diag(lower)).sum()
    return np.array([precision, pull]), whitener, weights, evidence


def _averages(
    correlation: Correlation, sites: Array, nodes: Array, reach: Array
) -> tuple[Any, ...]:
    """Correlations among the sites, from sites to cells, and among the cells."""
    (g, k, _), params = nodes.shape, {"range": reach}

    def to_cells(points: Array) -> Array:
        each = (correlation.matrix(points, nodes[:, j], params) for j in range(k))
        return jnp.asarray(sum(each)) / k

    cells = to_cells(nodes.swapaxes(0, 1).reshape(g * k, -1)).reshape(k, g, g).mean(0)
    return correlation.matrix(sites, sites, params), to_cells(sites), cells


class Table(NamedTuple):
    """Spline coefficients of `Given`, by range and by s.

    The evidence and the mean are interpolated. The rest are averaged over neighbouring nodes, which
    keeps a covariance positive definite.
    """

    shortest: Any
    values: Given

    @classmethod
    def of(
        cls, sites: np.ndarray, grid: Grid, correlation: Correlation, reach: float | None
    ) -> "Table":
        """In units of the median distance. `reach` is the range, if that is fixed."""
        from scipy.ndimage import spline_filter1d

        ranges = [reach] if reach else _SHORTEST_RANGE * np.exp(_RANGE_STEP * np.arange(_RANGES))
        counts, expected = (
            np.bincount(grid.cell, minlength=len(grid.share)),
            len(sites) * grid.share,
        )
        found = []
        for done, each in enumerate(ranges):
            announce("Weighing the locations", done, len(ranges))
            parts = call(_averages, correlation, sites, grid.nodes, each)
            within, across, cells = (np.asarray(part, float) for part in parts)
            fine = 1 - across[np.arange(len(sites)), grid.cell]
            terms = np.array([expected, counts - expected])
            for s in _STRENGTH_UNIT * np.sinh(_STRENGTH_STEP * np.arange(_STRENGTHS)):
                prior = s**2 * cells + _LEVEL_VARIANCE
                terms, whitener, weights, log_z = _propagate(prior, counts, expected, terms)
                seen = s * whitener @ across.T
                found.append((log_z, across @ weights + fine, within - seen.T @ seen, fine, *terms))
        columns = (np.array(column) for column in zip(*found, strict=True))
        evidence, mean, *rest = (a.reshape(len(ranges), _STRENGTHS, *a.shape[1:]) for a in columns)
        if not np.isfinite(evidence).all():
            raise InputError(
                "The locations' posterior did not settle, as when nearly all the sites are in one "
                "small part of the window. Give a --window that is closer to the surveyed region."
            )
        evidence = evidence - evidence.max()
        for axis in (0, 1):
            evidence, mean = (spline_filter1d(a, 2, axis, mode="mirror") for a in (evidence, mean))
        return cls(ranges[0], Given(evidence, mean, *rest))

    def _place(self, reach: Array, s: Array) -> tuple[Array, Array]:
        by_range = jnp.log(reach / self.shortest) / _RANGE_STEP
        return by_range, jnp.arcsinh(jnp.abs(s) / _STRENGTH_UNIT) / _STRENGTH_STEP

    def beyond(self, reach: Array, s: Array) -> Array:
        """The squared distance, in nodes, by which these values miss the table."""
        pairs = zip(self._place(reach, s), self.values.log_evidence.shape, strict=True)
        first, second = (x - jnp.clip(x, 0, size - 1) for x, size in pairs)
        return first**2 + second**2

    def at(self, reach: Array, s: Array) -> Given:
        splines = []
        for x, size in zip(self._place(reach, s), self.values.log_evidence.shape, strict=True):
            x = jnp.clip(x, 0, size - 1)
            middle = jnp.round(x)
            t, nodes = x - middle, jnp.abs(middle.astype(int) + jnp.arange(-1, 2))
            nodes = jnp.maximum(size - 1 - jnp.abs(size - 1 - nodes), 0)
            weights = (t - 0.5) ** 2 / 2, 0.75 - t**2, (t + 0.5) ** 2 / 2
            splines.append(list(zip(nodes, weights, strict=True)))
        terms = [(i, j, a * b) for i, a in splines[0] for j, b in splines[1]]
        return Given(*(sum(w * table[i, j] for i, j, w in terms) for table in self.values))
