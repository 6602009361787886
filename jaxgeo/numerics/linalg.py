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

_LARGEST_DIRECT_INVERSE = 128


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
    """L⁻¹, by halves: matrix products are several times faster than triangular solves."""
    n = len(lower)
    if n <= _LARGEST_DIRECT_INVERSE:
        return solve_lower(lower, jnp.eye(n, dtype=lower.dtype))
    half = n // 2
    top, bottom = invert_lower(lower[:half, :half]), invert_lower(lower[half:, half:])
    corner = -bottom @ (lower[half:, :half] @ top)
    return jnp.block([[top, jnp.zeros_like(corner.T)], [corner, bottom]])


@jax.custom_jvp
def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower factor of a symmetric matrix; NaN if it is not positive definite."""
    return _cholesky(matrix)


@cholesky.defjvp
def _cholesky_tangent(primals: Any, tangents: Any) -> tuple[Array, Array]:
    lower = cholesky(*primals)
    whitened = solve_lower(lower, solve_lower(lower, tangents[0]).T)
    half_triangle = (
        jnp.tri(len(lower), dtype=lower.dtype) - jnp.eye(len(lower), dtype=lower.dtype) / 2
    )
    return lower, lower @ (whitened * half_triangle)


def log_determinant(lower: Float[Array, "n n"]) -> Float[Array, ""]:
    """log |LLᵀ|."""
    return 2 * jnp.log(jnp.diagonal(lower)).sum()


def inverse(lower: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """(LLᵀ)⁻¹."""
    whitener = invert_lower(lower)
    return whitener.T @ whitener
