"""Weighted nodes for integrals in a few dimensions: randomly shifted lattice rules.

A rank-1 lattice x_i = frac(i·a/N + shift) fills the unit cube (Sloan and Joe 1994). It is mapped so
that its nodes have a density g, a mixture of *patches* u = centre + root·logit(x), and then

    ∫ f(u) du ≈ Σ_i f(u_i) / (N g(u_i)).

f/g vanishes on the faces of the cube, so it is smooth and periodic, and the error falls much faster
than that of random or Sobol points. Each uniform shift is unbiased, so the spread of a few of them
is a standard error (Cranley and Patterson 1976).

Everything here works on NumPy arrays, with nothing to compile, and on traced JAX arrays.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxgeo.core.numerics.arrays import AnyArray, namespace, repeat
from jaxgeo.core.numerics.weights import normalised

_MOST_GENERATORS = 200
_EDGE = 1e-6
_BISECTIONS = 21


class Patch(NamedTuple):
    """Where some mass is thought to lie: its mean, and a triangular root of its covariance."""

    centre: Float[AnyArray, " d"]
    root: Float[AnyArray, "d d"]


class Nodes(NamedTuple):
    """For each of r shifts, m positions and the log of the volume that each stands for."""

    positions: Float[AnyArray, "r m d"]
    log_volumes: Float[AnyArray, "r m"]


@cache
def lattice(count: int, d: int) -> Float[np.ndarray, "count d"]:
    """Korobov's lattice, a = (1, b, b², …), with the b that best integrates a smooth bump."""

    def points(b: int) -> np.ndarray:
        return np.outer(np.arange(count), [pow(b, j, count) for j in range(d)]) % count / count

    def error(b: int) -> float:
        # Centred on the origin, all of the bump's Fourier terms are errors of one sign.
        return float((1 / (1 + 4 * np.sin(np.pi * points(b)) ** 2)).prod(1).mean())

    candidates = np.unique(np.linspace(1, max(count // 2, 1), _MOST_GENERATORS).astype(int))
    return points(min((b for b in candidates.tolist() if np.gcd(b, count) == 1), key=error))


def factor(matrix: Float[AnyArray, "d d"], least: float) -> tuple[AnyArray, AnyArray]:
    """The Cholesky factor L and its inverse, with every pivot made positive and at least `least`.

    In plain arithmetic, since d is tiny and LAPACK is not safe under `vmap`.
    """
    xp, d = namespace(matrix), len(matrix)
    rest, rows = xp.concatenate([matrix, xp.eye(d, dtype=matrix.dtype)], axis=1), []
    for k in range(d):
        pivot = xp.maximum(abs(rest[k, k]), least)
        row = xp.where(np.arange(2 * d) == k, pivot, rest[k] * (np.arange(2 * d) > k)) / pivot**0.5
        rest = rest - row[:d, None] * row
        rows.append(row)
    table = xp.stack(rows) if d else rest
    return table[:, :d].T, table[:, d:]


def whitener(patch: Patch) -> Float[AnyArray, "d d"]:
    """The inverse of a patch's lower triangular root."""
    return factor(patch.root @ patch.root.T, 1e-30)[1]


def _quantile(x: AnyArray, weights: AnyArray, centres: AnyArray, scales: AnyArray) -> AnyArray:
    """Of a mixture of logistics, on the last axis. It lies between theirs."""
    xp = namespace(x, centres, scales)
    own = centres + scales * xp.log(x / (1 - x))[..., None]
    low, high, level, never = own.min(-1), own.max(-1), 2 * x - 1, xp.array(False)
    # NumPy is slow along a short last axis, so the mixture's parts go first.
    parts = xp.stack(xp.broadcast_arrays(weights, centres, 0.5 / scales))
    weights, centres, rates = xp.moveaxis(parts, -1, 1).copy()

    def halve(state: tuple[AnyArray, AnyArray]) -> tuple[Any, AnyArray]:
        middle, step = state
        short = level - (weights * xp.tanh((middle - centres) * rates)).sum(0)
        return (middle + xp.copysign(step, short), step / 2), never

    return repeat(halve, ((low + high) / 2, (high - low) / 4), _BISECTIONS * (len(rates) > 1))[0]


def place(
    patches: Sequence[Patch], shares: Sequence[float], count: int, shifts: Float[AnyArray, "r d"]
) -> Nodes:
    """`count` nodes for each of r uniform shifts, with these shares of them in each patch.

    Each coordinate is the mixture's quantile given those before (Rosenblatt 1952). That map is
    smooth, so one lattice serves all the patches and keeps its accuracy.
    """
    xp, d = namespace(shifts, *patches[0]), shifts.shape[-1]
    centres, roots = (xp.stack(each).astype(shifts.dtype) for each in zip(*patches, strict=True))
    x = xp.clip((lattice(count, d).astype(shifts.dtype) + shifts[:, None]) % 1, _EDGE, 1 - _EDGE)
    logs = np.log(count * np.array(shares) / sum(shares)).astype(shifts.dtype)
    logs, means, columns = logs + xp.zeros_like(x, shape=(*x.shape[:2], 1)), centres, [x[..., :0]]
    for j in range(d):
        u = _quantile(x[..., j], normalised(logs), means[..., j], roots[:, j, j])[..., None]
        z = (u - means[..., j]) / roots[:, j, j]
        logs = logs - 2 * xp.logaddexp(z / 2, -z / 2) - xp.log(roots[:, j, j])
        means = means + z[..., None] * roots[:, :, j]
        columns.append(u)
    top = logs.max(-1)
    return Nodes(xp.concatenate(columns, -1), -top - xp.log(xp.exp(logs - top[..., None]).sum(-1)))


def blurred(
    nodes: Nodes, log_masses: Float[AnyArray, " s"], like: Patch
) -> tuple[Float[AnyArray, "2*d*s d"], Float[AnyArray, " 2*d*s"]]:
    """Weighted points to fit patches to, which spread each node over a cell shaped `like` a patch.

    Mass that falls on one node may be as wide as the gap to the next.
    """
    xp, (shifts, _, d) = namespace(log_masses, like.root), nodes.positions.shape
    log_cells = nodes.log_volumes.ravel() - xp.log(xp.diagonal(like.root)).sum()
    gaps = xp.minimum(xp.exp(log_cells / d) / shifts ** (1 / d), 6)
    offsets = xp.concatenate([like.root.T, -like.root.T])[:, None] * gaps[:, None] / 2
    points = nodes.positions.reshape(-1, d) + offsets
    return points.reshape(-1, d), xp.tile(normalised(log_masses), 2 * d) / (2 * d)
