"""Several processes that share one computation through `jax.distributed`."""

import os
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

import jax
import numpy as np

from jaxgeo.core.errors import InputError

T = TypeVar("T")


def join_cluster() -> None:
    """Connect to the other processes, if the environment asks for it.

    `JAXGEO_DISTRIBUTED=auto` leaves the details to JAX, which knows Slurm and TPU pods.
    `JAXGEO_DISTRIBUTED=HOST:PORT,COUNT,INDEX` states them, and listens on that address alone.
    """
    setting = os.environ.get("JAXGEO_DISTRIBUTED", "")
    if not setting or jax.distributed.is_initialized():
        return
    if setting == "auto":
        try:
            jax.distributed.initialize()
        except ValueError as error:
            raise InputError(
                "JAXGEO_DISTRIBUTED=auto found no cluster. Set it to HOST:PORT,COUNT,INDEX."
            ) from error
        return
    address, *numbers = setting.split(",")
    if len(numbers) != 2 or not all(map(str.isdigit, numbers)) or ":" not in address:
        raise InputError(f"JAXGEO_DISTRIBUTED is {setting!r}, not auto or HOST:PORT,COUNT,INDEX.")
    count, index = map(int, numbers)
    if index >= count:
        raise InputError(f"JAXGEO_DISTRIBUTED numbers this process {index}; use 0 to {count - 1}.")
    jax.distributed.initialize(address, count, index, coordinator_bind_address=address)


def is_writer() -> bool:
    """Every process computes the whole result, and the first one prints and saves it."""
    return jax.process_index() == 0


@contextmanager
def _output_to_standard_error() -> Iterator[None]:
    """The library that connects CPU processes greets on standard output, which is for results."""
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def from_every_host(value: T) -> list[T]:
    """Each process's `value`, in process order. Every process must call this."""
    if jax.process_count() == 1:
        return [value]
    from jax.experimental.multihost_utils import process_allgather

    payload = np.frombuffer(pickle.dumps(value), np.uint8)
    with _output_to_standard_error():
        longest = int(np.max(process_allgather(np.int32(payload.size))))
    # Powers of two keep the number of compiled exchanges small; pickle ignores the padding.
    padded = np.pad(payload, (0, 2 ** longest.bit_length() - payload.size))
    return [pickle.loads(row.tobytes()) for row in np.asarray(process_allgather(padded))]
