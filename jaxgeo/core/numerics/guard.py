"""Keep a computation right under anyone's `jax.jit`, where no compiler option of ours reaches.

On a CPU, jaxlib 0.10 has two faults. It hands sums, maxima and minima of 4,096 terms or more to
YNNPACK, which races on a busy machine and gives wrong numbers in silence. And it hangs when two
batched LAPACK calls run at once.

`guarded` marks every operation that a function traces. JAX carries the mark through `vmap` and
`grad`, so it also reaches the sums and batches that those create. For a CPU, marked operations are
lowered in a form that meets neither fault. Unmarked operations are lowered as they always are.
"""

import math
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

P = ParamSpec("P")
T = TypeVar("T")
AFFECTED = jax.__version_info__ < (0, 12, 1)
_MARK = "jaxgeo"
_LAPACK = "cholesky triangular_solve eigh eig lu geqrf geqp3 householder_product svd schur"


def guarded(function: Callable[P, T]) -> Callable[P, T]:
    """`function`, safe from both faults, and with every matrix product in full precision.

    Products otherwise default to bfloat16 on a TPU and to TF32 on a GPU.
    """

    @wraps(function)
    def marked(*arguments: P.args, **options: P.kwargs) -> T:
        mark = {_MARK: "1"} if AFFECTED else {}
        with set_xla_metadata(**mark), jax.default_matmul_precision("highest"):
            return function(*arguments, **options)

    return marked


def _reduce(combine: Callable[..., Array], start: float, terms: Array, axes: Any) -> Array:
    """YNNPACK takes a reduction only if its step is a bare sum, maximum or minimum.

    Rounding to the precision that a number already has hides the step, and compiles to nothing.
    """
    digits = jnp.finfo(terms.dtype)

    def step(a: Array, b: Array) -> Array:
        return lax.reduce_precision(combine(a, b), digits.nexp, digits.nmant)

    return lax.reduce(terms, np.array(start, terms.dtype), step, tuple(axes))


def _reduction(combine: Any, start: float, context: Any, axes: Any, **_: Any) -> Any:
    if jnp.issubdtype(context.avals_out[0].dtype, jnp.floating) and axes:
        return partial(_reduce, combine, start, axes=axes)
    return None


def _inner_product(context: Any, dimension_numbers: Any, **_: Any) -> Any:
    """XLA would turn a product of two vectors, or a batch of them, into a sum of its own."""
    (summed, batch), (out,) = dimension_numbers, context.avals_out
    if math.prod(out.shape[len(batch[0]) :]) != 1 or not jnp.issubdtype(out.dtype, jnp.floating):
        return None

    def aligned(side: int, factor: Array) -> Array:
        leading = (*batch[side], *summed[side])
        moved = jnp.moveaxis(factor, leading, range(len(leading))).astype(out.dtype)
        return moved.reshape(moved.shape[: len(leading)])

    def product(left: Array, right: Array) -> Array:
        terms = aligned(0, left) * aligned(1, right)
        return _reduce(lax.add, 0, terms, range(len(batch[0]), terms.ndim)).reshape(out.shape)

    return product


def _looped(context: Any, **parameters: Any) -> Any:
    """One matrix a call, which on a CPU is as fast as a batch."""
    if context.avals_in[0].ndim == 2:
        return None
    bind = partial(context.primitive.bind, **parameters)
    return lambda *operands: lax.map(lambda one: bind(*one), operands)


def _lower_marked(primitive: Any, rewrite: Callable[..., Any]) -> None:
    """`rewrite` gives a function to lower in a marked operation's place, or `None`."""
    from jax._src.interpreters import mlir  # Private, but only past releases come here.

    usual = mlir._platform_specific_lowerings["cpu"].get(primitive) or mlir._lowerings[primitive]

    def rule(context: Any, *operands: Any, **parameters: Any) -> Any:
        marks = getattr(context.jaxpr_eqn_ctx, "xla_metadata", None) or ()
        if _MARK in marks and (instead := rewrite(context, **parameters)):
            return mlir.lower_fun(instead, primitive.multiple_results)(context, *operands)
        return usual.rule(context, *operands, **parameters)

    mlir.register_lowering(primitive, rule, "cpu", inline=usual.inline)


if AFFECTED:
    from jax._src.lax import linalg

    _lower_marked(lax.reduce_sum_p, partial(_reduction, lax.add, 0))
    _lower_marked(lax.reduce_max_p, partial(_reduction, lax.max, -np.inf))
    _lower_marked(lax.reduce_min_p, partial(_reduction, lax.min, np.inf))
    _lower_marked(lax.dot_general_p, _inner_product)
    for _name in _LAPACK.split():
        _lower_marked(getattr(linalg, f"{_name}_p"), _looped)
