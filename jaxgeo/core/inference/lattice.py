"""Weighted nodes for integrals in a few dimensions: randomly shifted lattice rules.

A rank-1 lattice x_i = frac(i·a/N + shift) fills the unit cube (Sloan and Joe 1994). A *patch* maps
it to u = centre + root·logit(x), so that its nodes have a logistic density g, and

    ∫ f(u) du ≈ Σ_i f(u_i) / (N g(u_i)).

f/g vanishes on the faces of the cube, so it is smooth and periodic, and the error falls much faster
than that of random or Sobol points. Each uniform shift is unbiased, so the spread of a few of them
is a standard error (Cranley and Patterson 1976).

Everything here works on NumPy arrays, with nothing to compile, and on traced JAX arrays.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxgeo.core.numerics.arrays import AnyArray, namespace

_MOST_GENERATORS = 200
_EDGE = 1e-6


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


def place(
    patches: Sequence[Patch], counts: Sequence[int], shifts: Float[AnyArray, "r p d"]
) -> Nodes:
    """`counts[p]` nodes in each of p patches, for each of r uniform shifts.

    Where patches overlap they share the integrand by Veach and Guibas's (1995) power heuristic, so
    that a sparse patch adds little noise where a dense one reaches.
    """
    xp, d = namespace(shifts, *patches[0]), shifts.shape[-1]
    parts = []
    for index, (patch, count) in enumerate(zip(patches, counts, strict=True)):
        x = (lattice(count, d).astype(shifts.dtype) + shifts[:, index, None]) % 1
        x = xp.clip(x, _EDGE, 1 - _EDGE)
        parts.append(patch.centre + xp.log(x / (1 - x)) @ patch.root.T)
    positions = xp.concatenate(parts, axis=1)

    def log_intensity(patch: Patch, count: int) -> AnyArray:
        inverse = whitener(patch)
        z = (positions - patch.centre) @ inverse.T
        log_density = xp.log(xp.diagonal(inverse)) - 2 * xp.logaddexp(z / 2, -z / 2)
        return float(np.log(count)) + log_density.sum(-1)

    intensities = xp.stack([log_intensity(*pair) for pair in zip(patches, counts, strict=True)])
    own = np.repeat(np.eye(len(counts), dtype=bool), counts, axis=1)[:, None]
    top = intensities.max(0)
    total = 2 * top + xp.log(xp.exp(2 * (intensities - top)).sum(0))
    return Nodes(positions, xp.where(own, intensities, 0).sum(0) - total)


def patch_for(mean: AnyArray, covariance: AnyArray, size: AnyArray, before: Patch) -> Patch:
    """The patch for moments that rest on `size` effective nodes of an earlier one.

    Mass that falls on one node may be as wide as the gaps between nodes, which is allowed for.
    """
    return Patch(mean, factor(covariance + before.root @ before.root.T / (2 * size**2), 1e-30)[0])
