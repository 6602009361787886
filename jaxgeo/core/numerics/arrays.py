"""Arrays that may be NumPy's, on the host, or JAX's, on a device."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import jax
import numpy as np

State = TypeVar("State")
AnyArray: TypeAlias = Any
"""A NumPy array on the host, and a JAX array inside a compiled function."""


def namespace(*arrays: AnyArray) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise NumPy.

    Small steps are written once against this: the commands run them with nothing to compile, and
    they can still be traced.
    """
    return jax.numpy if any(isinstance(array, jax.Array) for array in arrays) else np


def repeat(step: Callable[[Any], tuple[Any, Any]], state: State, most: int) -> State:
    """Apply `step`, which also says whether it is done, at most `most` times.

    This is a Python loop if the state is NumPy's, and otherwise a `while_loop`.
    """
    if namespace(*jax.tree.leaves(state)) is np:
        for _ in range(most):
            state, done = step(state)
            if done:
                break
        return state
    start = (state, jax.numpy.array(False), 0)
    return jax.lax.while_loop(
        lambda s: ~s[1] & (s[2] < most), lambda s: (*step(s[0]), s[2] + 1), start
    )[0]
