"""Many small positive definite matrices at once, with the batch on the last axes.

Small blocks are eliminated with plain arithmetic on vectors of draws, several times faster than
a LAPACK call for each. Large ones go to LAPACK.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxgeo.core.numerics.batching import each
from jaxgeo.core.numerics.linalg import cholesky, inverse, solve_lower

_LARGEST_SWEPT = 28
_LARGEST_UNROLLED_IF_MANY = 21
_FACTORS_IN_A_PRODUCT = 5


class Elimination(NamedTuple):
    """The terms of log |A| = Σ log pivots and of bᵀA⁻¹b = Σ squares, in row order."""

    pivots: Float[Array, "m *batch"]
    squares: Float[Array, "m *batch"]

    def totals(self, rows: Bool[Array, " m"]) -> tuple[Array, Array]:
        """The log determinant and the quadratic form that these rows contribute."""
        weights = rows.reshape(-1, *[1] * (self.pivots.ndim - 1))
        return log_product(jnp.where(weights, self.pivots, 1)), total(weights * self.squares)


def total(terms: Float[Array, "m *batch"]) -> Float[Array, "*batch"]:
    """XLA does not vectorise a sum over the first axis unless it is written out."""
    return terms.sum(0) if len(terms) > _LARGEST_SWEPT else reduce(jnp.add, terms)


def log_product(factors: Float[Array, "m *batch"]) -> Float[Array, "*batch"]:
    """NaN unless all are positive. In float64 a logarithm is dear, and there is range to spare."""
    if factors.dtype != jnp.float64 or len(factors) > _LARGEST_SWEPT:
        return total(jnp.log(factors))
    factors = jnp.where(factors > 0, factors, jnp.nan)
    groups = np.array_split(np.arange(len(factors)), -(-len(factors) // _FACTORS_IN_A_PRODUCT))
    logs = [jnp.log(reduce(jnp.multiply, factors[rows[0] : rows[-1] + 1])) for rows in groups]
    return reduce(jnp.add, logs)


def padded(matrix: Float[Array, "m m *batch"], used: Bool[Array, " m"]) -> Array:
    """Replace the rows and columns not in use by those of the identity."""
    shape = (*matrix.shape[:2], *[1] * (matrix.ndim - 2))
    identity = jnp.eye(len(used), dtype=matrix.dtype).reshape(shape)
    return jnp.where((used[:, None] & used).reshape(shape), matrix, identity)


def diagonal(matrix: Float[Array, "m m *batch"]) -> Float[Array, "m *batch"]:
    rows = jnp.arange(len(matrix))
    return matrix[rows, rows]


def one_by_one(function: Callable[..., Any], *arrays: Any) -> Any:
    """Map over the last axis of every argument, and put it last in every result."""
    results = each(
        lambda one: function(*one), jax.tree.map(lambda a: jnp.moveaxis(a, -1, 0), arrays)
    )
    return jax.tree.map(lambda a: jnp.moveaxis(a, 0, -1), results)


def _sweep_one(matrix: Array, right: Array) -> tuple[Array, Array, Elimination]:
    lower = cholesky(matrix)
    whitened = solve_lower(lower, right)
    terms = Elimination(jnp.diagonal(lower) ** 2, whitened**2)
    return inverse(lower), solve_lower(lower, whitened, transpose=True), terms


def sweep(
    matrix: Float[Array, "m m s"], right: Float[Array, "m s"]
) -> tuple[Float[Array, "m m s"], Float[Array, "m s"], Elimination]:
    """A⁻¹, A⁻¹b and the terms of the elimination, by Gauss–Jordan without row exchanges."""
    m = len(matrix)
    if m > _LARGEST_SWEPT:
        return one_by_one(_sweep_one, matrix, right)

    def step(table: Array, k: Array) -> tuple[Array, Elimination]:
        row, at_k = table[k], (jnp.arange(m + 1) == k)[:, None]
        scaled = jnp.where(at_k, 1, row) / row[k]
        others = jnp.where(at_k, 0, table) - table[:, k, None] * scaled
        return jnp.where(at_k[:m, None], scaled, others), Elimination(row[k], row[m] * scaled[m])

    table, terms = jax.lax.scan(step, jnp.concatenate([matrix, right[:, None]], 1), jnp.arange(m))
    return table[:, :m], table[:, m], terms


def root(matrix: Float[Array, "m m s"]) -> Float[Array, "m m s"]:
    """The lower Cholesky factors."""
    m = len(matrix)
    if m > _LARGEST_SWEPT:
        return one_by_one(cholesky, matrix)

    def step(rest: Array, k: Array) -> tuple[Array, Array]:
        return rest - rest[k][:, None] * (rest[k] / rest[k, k]), rest[k]

    rows = jax.lax.scan(step, matrix, jnp.arange(m))[1]
    scaled = rows * jax.lax.rsqrt(diagonal(rows))[:, None]
    return jnp.where(jnp.tri(m, dtype=bool)[:, :, None], scaled.swapaxes(0, 1), 0)


def _eliminate_one(matrix: Array, shift: Array, right: Array) -> Elimination:
    lower = cholesky(matrix + jnp.diag(shift))
    return Elimination(jnp.diagonal(lower) ** 2, solve_lower(lower, right) ** 2)


def eliminate_shifted(
    matrix: Float[Array, "m m s"], shift: Float[Array, "m r s"], right: Float[Array, "m r s"]
) -> Elimination:
    """Eliminate A + diag(shift) against `right`, for r pairs of them at each A."""
    m = len(matrix)
    if m > _LARGEST_SWEPT:
        return one_by_one(
            lambda a, *pairs: one_by_one(lambda *p: _eliminate_one(a, *p), *pairs),
            matrix,
            shift,
            right,
        )
    roots, _, whitened = _by_columns(matrix[:, :, None], shift, right)
    return Elimination(jnp.stack(roots) ** 2, jnp.stack(whitened) ** 2)


def _by_columns(matrix: Array, shift: Any, right: Array) -> tuple[list[Array], ...]:
    """With LLᵀ = A + diag(shift): the diagonal of L, its columns below that, and L⁻¹b.

    Each step ends in a division, which XLA will not recompute inside the steps that read it.
    """
    roots: list[Array] = []
    below: list[Array] = []
    whitened: list[Array] = []
    for j in range(len(matrix)):
        column, pivot, rest = matrix[j, j + 1 :], matrix[j, j] + shift[j], right[j]
        for k, earlier in enumerate(below):
            entry = earlier[j - k - 1]
            column, pivot = column - entry * earlier[j - k :], pivot - entry * entry
            rest -= entry * whitened[k]
        roots.append(jnp.sqrt(pivot))
        below.append(column / roots[-1])
        whitened.append(rest / roots[-1])
    return roots, below, whitened


def _draw_one(precision: Array, right: Array, noise: Array) -> Array:
    lower = cholesky(precision)
    draws = solve_lower(lower, noise + solve_lower(lower, right)[:, None], transpose=True)
    return draws.astype(noise.dtype)


def draw_by_precision(
    precision: Float[Array, "m m s"], right: Float[Array, "m s"], noise: Float[Array, "m r s"]
) -> Float[Array, "m r s"]:
    """r draws from N(Q⁻¹b, Q⁻¹) for each Q, from standard normal noise and in its precision."""
    m = len(precision)
    if m > _LARGEST_SWEPT:
        return one_by_one(_draw_one, precision, right, noise)
    roots, below, whitened = _by_columns(precision, [0] * m, right)
    rows: list[Array] = []  # of L⁻ᵀ, with the mean as a last column
    column = np.arange(m + 1)[:, None]
    for j in reversed(range(m)):
        unit = jnp.where(column == m, whitened[j], (column == j).astype(right.dtype))
        later = sum(below[j][i] * row for i, row in enumerate(rows))
        # Dividing by a broadcast would become a product, which XLA recomputes where it is read.
        rows.insert(0, (unit - later) / (roots[j] + 0 * unit))
    table = jnp.stack(rows).astype(noise.dtype)[:, :, None]
    return sum((table[:, k] * row for k, row in enumerate(noise)), table[:, m])


def _unpacked(above: Float[Array, "pairs s"], variances: Float[Array, "m s"]) -> Array:
    m = len(variances)
    pair = np.zeros((m, m), np.int32)
    pair[np.triu_indices(m, 1)] = np.arange(len(above))
    return jnp.where(np.eye(m, dtype=bool)[:, :, None], variances, above[pair + pair.T])


def _last_row_swept(matrix: Float[Array, "m m s"]) -> tuple[Array, Array]:
    inverse, weights, elimination = sweep(matrix[:-1, :-1], matrix[:-1, -1])
    scale = jax.lax.rsqrt(matrix[-1, -1] - elimination.squares.sum(0))
    return jnp.concatenate([-weights * scale, scale[None]]), inverse


def _last_row_unrolled(above: Array, variances: Array) -> Array:
    """Cholesky by columns, then back substitution, touching one triangle only.

    Each step ends in a division, which XLA will not recompute inside the steps that read it.
    """
    m, start = len(variances), 0
    below: list[Array] = []
    roots = []
    for j in range(m):
        column, pivot = above[start : start + m - 1 - j], variances[j]
        start += len(column)
        for k, earlier in enumerate(below):
            entry = earlier[j - k - 1]
            column, pivot = column - entry * earlier[j - k :], pivot - entry * entry
        roots.append(jnp.sqrt(pivot))
        below.append(column / roots[-1])
    row = [1 / roots[-1]]
    for column, root in zip(below[-2::-1], roots[-2::-1], strict=True):
        row.insert(0, -sum(column[i] * x for i, x in enumerate(row)) / root)
    return jnp.stack(row)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def whiten_last(
    above: Float[Array, "pairs s"], variances: Float[Array, "m s"], many: bool = False
) -> Float[Array, "m s"]:
    """The last row u of L⁻¹, where LLᵀ = A.

    For x ~ N(0, A), uᵀx is the last variable's standardised residual given the others, and 1/u_m
    is its conditional standard deviation.

    Args:
        above: the entries of A above its diagonal, row by row; `variances` is the diagonal.
        many: there are enough matrices to repay two seconds of compiling with twice the speed.
    """
    if many and len(variances) <= _LARGEST_UNROLLED_IF_MANY:
        return _last_row_unrolled(above, variances)
    return _last_row_swept(_unpacked(above, variances))[0]


@whiten_last.defjvp
def _whiten_last_tangent(many: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """du = −A₁₁⁻¹(dA u)₁ − ½(uᵀdA u)u, where 1 marks all but the last variable.

    Differentiating the sweep would keep every step's table.
    """
    row, inverse = _last_row_swept(_unpacked(*primals))
    (above, variances), (i, j) = tangents, np.triu_indices(len(row), 1)
    moved = (variances * row).at[i].add(above * row[j]).at[j].add(above * row[i])
    # Row by row, so that the transpose is a sum that is written out.
    turned = jnp.stack([*((line * moved[:-1]).sum(0) for line in inverse), jnp.zeros_like(row[0])])
    return row, -turned - row * (row * moved).sum(0) / 2
