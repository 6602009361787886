"""Random numbers on the host, for work too small to be worth compiling."""

import hashlib

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxgeo.core.errors import check_count


def host_rng(key: PRNGKeyArray | int) -> np.random.Generator:
    """A NumPy generator that is a function of a JAX key, or of a seed."""
    if isinstance(key, jax.Array):
        return np.random.default_rng(np.asarray(jax.random.key_data(key)))
    check_count("seed", key, least=0)
    return np.random.default_rng(key)


def raw_keys(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """JAX keys in their raw form, which can be sliced and padded like any NumPy array."""
    return rng.integers(2**32, size=(*shape, 2), dtype=np.uint32)


class Streams:
    """Independent generators by name, so that no number depends on the order they are used in."""

    def __init__(self, key: PRNGKeyArray | int) -> None:
        self._entropy = host_rng(key).integers(2**63, size=2).tolist()

    def __call__(self, *name: str | float) -> np.random.Generator:
        digest = hashlib.sha256(" ".join(map(str, name)).encode()).digest()
        return np.random.default_rng([*self._entropy, int.from_bytes(digest[:16])])
