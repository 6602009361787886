"""Factorisations of one matrix, safe under `vmap`."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxgeo.core.numerics.guard import guarded

_NARROWEST_STRIP = 30
_MOST_STRIPS = 4


@guarded
def solve_lower(
    lower: Float[Array, "n n"], right: Float[Array, "n *k"], *, transpose: bool = False
) -> Float[Array, "n *k"]:
    """L⁻¹b, or L⁻ᵀb."""
    columns = right.reshape(len(lower), -1)
    return lax.linalg.triangular_solve(
        lower, columns, left_side=True, lower=True, transpose_a=transpose
    ).reshape(right.shape)


def invert_lower(lower: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return solve_lower(lower, jnp.eye(len(lower), dtype=lower.dtype))


@guarded
def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower factor of a symmetric matrix; NaN if it is not positive definite."""
    # Transposed, it has LAPACK's layout, so that no copy is made.
    return lax.linalg.cholesky(matrix.T, symmetrize_input=False)


def _relative_change(lower: Array, d_matrix: Array) -> Array:
    """L⁻¹dL, for a change in LLᵀ."""
    whitened = solve_lower(lower, solve_lower(lower, d_matrix).T)
    return jnp.tril(whitened) - jnp.eye(len(lower), dtype=lower.dtype) * whitened / 2


@jax.custom_jvp
def colour(matrix: Float[Array, "n n"], noise: Float[Array, " n"]) -> Float[Array, " n"]:
    """`cholesky(matrix) @ noise`, with a gradient that saves a matrix product."""
    return cholesky(matrix) @ noise


@colour.defjvp
def _colour_tangent(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (matrix, noise), (d_matrix, d_noise) = primals, tangents
    lower = cholesky(matrix)
    return lower @ noise, lower @ (_relative_change(lower, d_matrix) @ noise + d_noise)


def log_determinant(lower: Float[Array, "n n"]) -> Float[Array, ""]:
    """log |LLᵀ|."""
    return 2 * jnp.log(jnp.diagonal(lower)).sum()


def inverse(lower: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """(LLᵀ)⁻¹, by triangular solves, which on a CPU beat XLA's products in float64.

    A trailing block of the inverse needs only that block of L. So a large matrix is solved in
    strips that start at the diagonal, for less than half the arithmetic.
    """
    n = len(lower)
    width = -(-n // min(max(n // _NARROWEST_STRIP, 1), _MOST_STRIPS))
    strips = []
    for start in range(0, n, width):
        rest = lower[start:, start:]
        identity = jnp.eye(n - start, min(width, n - start), dtype=lower.dtype)
        strip = solve_lower(rest, solve_lower(rest, identity), transpose=True)
        strips.append(jnp.pad(strip.T, ((0, 0), (start, 0))))
    upper = jnp.concatenate(strips)
    return upper if len(strips) == 1 else jnp.where(jnp.tri(n, dtype=bool), upper.T, upper)
