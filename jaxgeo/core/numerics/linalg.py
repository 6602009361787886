"""Factorisations of one matrix, safe under `vmap`.

On a CPU, jaxlib 0.10 hangs for ever when two batched LAPACK calls run at once. These functions
batch as a loop there, which is as fast, and natively on an accelerator.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

_NARROWEST_STRIP = 50
_MOST_STRIPS = 4


def _looped_on_cpu(function: Callable[..., Array]) -> Callable[..., Array]:
    safe = jax.custom_batching.custom_vmap(function)

    @safe.def_vmap
    def batch(size: int, batched: list[bool], *arguments: Array) -> tuple[Array, bool]:
        whole = [
            argument if has_axis else jnp.broadcast_to(argument, (size, *argument.shape))
            for argument, has_axis in zip(arguments, batched, strict=True)
        ]
        return lax.platform_dependent(
            *whole, cpu=lambda *a: lax.map(lambda one: safe(*one), a), default=jax.vmap(function)
        ), True

    return safe


_cholesky = _looped_on_cpu(partial(lax.linalg.cholesky, symmetrize_input=False))
_solve = partial(lax.linalg.triangular_solve, left_side=True, lower=True)
_forward = _looped_on_cpu(_solve)
_backward = _looped_on_cpu(partial(_solve, transpose_a=True))


def solve_lower(
    lower: Float[Array, "n n"], right: Float[Array, "n *k"], *, transpose: bool = False
) -> Float[Array, "n *k"]:
    """L⁻¹b, or L⁻ᵀb."""
    solve, solve_transposed = (_backward, _forward) if transpose else (_forward, _backward)
    return lax.custom_linear_solve(
        lambda x: (lower.T if transpose else lower) @ x,
        right.reshape(len(lower), -1),
        lambda _, b: solve(lower, b),
        lambda _, b: solve_transposed(lower, b),
    ).reshape(right.shape)


def invert_lower(lower: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return solve_lower(lower, jnp.eye(len(lower), dtype=lower.dtype))


@jax.custom_jvp
def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower factor of a symmetric matrix; NaN if it is not positive definite."""
    return _cholesky(matrix.T)  # LAPACK's layout, so that no copy is made


def _relative_change(lower: Array, d_matrix: Array) -> Array:
    """L⁻¹dL, for a change in LLᵀ."""
    whitened = solve_lower(lower, solve_lower(lower, d_matrix).T)
    return jnp.tril(whitened) - jnp.eye(len(lower), dtype=lower.dtype) * whitened / 2


@cholesky.defjvp
def _cholesky_tangent(primals: Any, tangents: Any) -> tuple[Array, Array]:
    lower = cholesky(*primals)
    return lower, lower @ _relative_change(lower, *tangents)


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
