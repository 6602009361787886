"""Gaussian random fields of unit variance at irregular sites, in memory linear in their number.

Sites are visited in a random order. The first `EXACT_SITES` are drawn jointly, by Cholesky. Each
later one is drawn given its nearest predecessors, which is Vecchia's approximation, known in
geostatistics as sequential Gaussian simulation.
"""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxgeo.core.numerics.batching import call
from jaxgeo.core.numerics.precision import using_precision
from jaxgeo.core.random import host_rng
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.core.spatial.sequential import Families, families_in_order, substitute

EXACT_SITES = 2048
NEIGHBOURS = 40
JITTER = 1e-8
"""Variance of the white noise added, without which smooth families have no Cholesky factor."""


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
    head = min(exact, len(points))
    # Padding to a power of two keeps the number of compilations small.
    padded = np.resize(points[:head], (1 << (head - 1).bit_length(), points.shape[1]))
    with using_precision("float64"):
        matrix = np.asarray(call(_matrix, correlation, padded, _unit(correlation, params)))
    start = np.linalg.cholesky(matrix[:head, :head] + JITTER * np.eye(head)) @ noise[:head]
    return continue_field(start, noise[head:], points, correlation, _unit(correlation, params))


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
    field = continue_field(values[:, None], noise, sites, correlation, _unit(correlation, params))
    return field[len(known) + np.argsort(order), 0]


def continue_field(
    start: Float[np.ndarray, "k fields"],
    noise: Float[np.ndarray, "m fields"],
    points: Float[np.ndarray, "k+m d"],
    correlation: Correlation,
    params: Mapping[str, ArrayLike],
) -> Float[np.ndarray, "k+m fields"]:
    """Append to `start` a draw at each later point. `params` has the sill and the nugget."""
    if not len(noise):
        return start
    families, sequence = families_in_order(points, np.arange(len(points)), NEIGHBOURS, len(start))
    values = np.concatenate([start, noise])
    with using_precision("float64"):
        return np.asarray(call(_draw, families, sequence, correlation, params, points, values))


def _draw(
    families: Families,
    sequence: Array,
    correlation: Correlation,
    params: Mapping[str, ArrayLike],
    points: Array,
    values: Array,
) -> Array:
    entries = families.whiten(correlation, params, points, values[:, :0])[0]
    return substitute(families, sequence, entries, values)


def _unit(correlation: Correlation, params: Mapping[str, float]) -> dict[str, np.ndarray]:
    values = {name: params[name] for name in correlation.parameters} | {"sill": 1, "nugget": JITTER}
    return {name: np.asarray(value, float) for name, value in values.items()}


def _matrix(correlation: Correlation, points: Array, params: Mapping[str, ArrayLike]) -> Array:
    return correlation.matrix(points, points, params)
