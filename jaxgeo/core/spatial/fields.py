"""Gaussian random fields of unit variance at irregular sites, in memory linear in their number.

Sites are visited in a random order. The first `EXACT_SITES` are drawn jointly, by Cholesky. Each
later one is drawn given its nearest predecessors, which is Vecchia's approximation, known in
geostatistics as sequential Gaussian simulation.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree

from jaxgeo.core.numerics.batching import call
from jaxgeo.core.numerics.precision import using_precision
from jaxgeo.core.random import host_rng
from jaxgeo.core.spatial.correlation import Correlation

EXACT_SITES = 2048
NEIGHBOURS = 40
JITTER = 1e-8
"""Variance of the white noise added, without which smooth families have no Cholesky factor."""
_CHUNK = 512

Correlate = Callable[[Float[np.ndarray, "batch m d"]], Float[np.ndarray, "batch m m"]]


def simulate_field(
    key: PRNGKeyArray | int,
    points: Float[np.ndarray, "n d"],
    correlation: Correlation,
    params: Mapping[str, float],
    shape: tuple[int, ...] = (),
) -> Float[np.ndarray, "*shape n"]:
    """Independent fields at `points`. Many cost little more than one; duplicates share a value."""
    rng = host_rng(key)
    places, place = np.unique(points, axis=0, return_inverse=True)
    order = rng.permutation(len(places))
    noise = rng.standard_normal((len(places), int(np.prod(shape))))
    fields = colour(noise, places[order], correlation, params)
    return fields[np.argsort(order)[place]].T.reshape(*shape, len(points))


def colour(
    noise: Float[np.ndarray, "n fields"],
    points: Float[np.ndarray, "n d"],
    correlation: Correlation,
    params: Mapping[str, float],
    exact: int = EXACT_SITES,
) -> Float[np.ndarray, "n fields"]:
    """The linear map from white noise to fields, for points already in a random order."""
    correlate = _correlator(correlation, params)
    head = min(exact, len(points))
    # Padding to a power of two keeps the number of compilations small.
    padded = np.resize(points[:head], (1, 1 << (head - 1).bit_length(), points.shape[1]))
    start = np.linalg.cholesky(correlate(padded)[0, :head, :head]) @ noise[:head]
    return _continue(start, noise[head:], points, head, correlate)


def extend_field(
    key: PRNGKeyArray | int,
    known: Float[np.ndarray, "k d"],
    values: Float[np.ndarray, " k"],
    points: Float[np.ndarray, "n d"],
    correlation: Correlation,
    params: Mapping[str, float],
) -> Float[np.ndarray, " n"]:
    """The same field at further points, given its values at `NEIGHBOURS` or more known ones."""
    rng = host_rng(key)
    order = rng.permutation(len(points))
    noise = rng.standard_normal((len(points), 1))
    sites = np.concatenate([known, points[order]])
    field = _continue(values[:, None], noise, sites, 0, _correlator(correlation, params))
    return field[len(known) + np.argsort(order), 0]


def _continue(
    start: np.ndarray, noise: np.ndarray, points: np.ndarray, shuffled: int, correlate: Correlate
) -> np.ndarray:
    """Append a draw at each point past `start`, whose last `shuffled` share their random order."""
    n, done = len(points), len(start)
    if done == n:
        return start
    parents = np.concatenate(list(_predecessors(points, done, shuffled)))
    families = np.column_stack([parents, np.arange(done, n)])
    chunks = np.split(families, range(_CHUNK, len(families), _CHUNK))
    weights, spread = map(
        np.concatenate, zip(*(_regress(points[chunk], correlate) for chunk in chunks), strict=True)
    )
    offsets = np.maximum(np.arange(n + 1) - done, 0) * NEIGHBOURS
    regression = csr_array((weights.ravel(), parents.ravel(), offsets), shape=(n, n))
    innovations = np.concatenate([start, spread[:, None] * noise])
    return spsolve_triangular(eye_array(n, format="csr") - regression, innovations)


def _predecessors(points: np.ndarray, done: int, shuffled: int) -> Iterator[Int[np.ndarray, "b m"]]:
    """The nearest earlier points of each point from `done` on, a block at a time.

    A block adds at most a fifth of the shuffled points, so that three times the neighbours needed
    include enough earlier ones, except with a chance below 1e-20.
    """
    while done < len(points):
        stop = min(len(points), done + max(2 * NEIGHBOURS, min(shuffled // 4, 20_000)))
        near = KDTree(points[:stop]).query(points[done:stop], k=min(3 * NEIGHBOURS, stop))[1]
        later = near >= np.arange(done, stop)[:, None]
        yield np.take_along_axis(near, np.argsort(later, axis=1, kind="stable")[:, :NEIGHBOURS], 1)
        done, shuffled = stop, shuffled + stop - done


def _regress(families: np.ndarray, correlate: Correlate) -> tuple[np.ndarray, np.ndarray]:
    """Kriging weights and standard deviation of each family's last point, given its others."""
    joint = correlate(np.resize(families, (_CHUNK, *families.shape[1:])))[: len(families)]
    cross = joint[:, :-1, -1]
    weights = np.linalg.solve(joint[:, :-1, :-1], cross[..., None])[..., 0]
    return weights, np.sqrt(np.maximum(joint[:, -1, -1] - np.sum(weights * cross, axis=1), 0))


def _correlator(correlation: Correlation, params: Mapping[str, float]) -> Correlate:
    traced = {name: np.asarray(params[name], dtype=float) for name in correlation.parameters}

    def correlate(points: np.ndarray) -> np.ndarray:
        with using_precision("float64"):
            matrices = np.asarray(call(_matrices, correlation, points, traced))
        return matrices + JITTER * np.eye(points.shape[1])

    return correlate


def _matrices(correlation: Correlation, points: Array, params: Mapping[str, ArrayLike]) -> Array:
    return correlation(correlation.lags(points[:, :, None], points[:, None]), params)
