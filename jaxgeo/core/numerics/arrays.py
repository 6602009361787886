"""Arrays that may be NumPy's, on the host, or JAX's, on a device."""

from typing import Any, TypeAlias

import numpy as np

AnyArray: TypeAlias = Any
"""A NumPy array on the host, and a JAX array inside a compiled function."""


def namespace(*arrays: AnyArray) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise NumPy.

    Small steps are written once against this: the commands run them with nothing to compile, and
    they can still be traced.
    """
    spaces = {array.__array_namespace__() for array in arrays} - {np}
    return spaces.pop() if spaces else np
