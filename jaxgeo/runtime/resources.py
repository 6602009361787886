"""The memory, workers and devices that a computation may use.

Hosts must cut their work alike, so all adopt the smallest budget and the most workers of any.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import jax

from jaxgeo.core.errors import InputError
from jaxgeo.core.numerics.batching import on_cpu
from jaxgeo.runtime.hosts import core_count, from_every_host

GIB = 2**30
_RUNTIME_BYTES = 3 * GIB // 4  # Python, JAX and the compiler, before any array
_UNITS = {"mb": 10**6, "gb": 10**9, "mib": 2**20, "gib": GIB, "m": 2**20, "g": GIB, "": GIB}


@dataclass(frozen=True)
class Resources:
    """Limits on a computation. `None` leaves the choice to the hardware.

    Attributes:
        memory: bytes for the whole process on a CPU, or for each device on an accelerator.
        workers: tasks in flight at once.
        devices: those of this host to keep to. Other hosts then take no part.
        shared_by: how many computations divide the memory for arrays.
    """

    memory: int | None = None
    workers: int | None = None
    devices: Sequence[Any] | None = None
    shared_by: int = 1


_current: ContextVar[Resources | None] = ContextVar("resources", default=None)


def _resources() -> Resources:
    return _current.get() or Resources()


@contextmanager
def using_resources(**limits: Any) -> Iterator[None]:
    """Override the fields of `Resources` that are given and not `None`."""
    given = {name: value for name, value in limits.items() if value is not None}
    wanted = replace(_resources(), **given)
    if wanted.devices is None and jax.process_count() > 1:
        memory, workers = _agreed(wanted)
        wanted = Resources(memory, workers)
    token = _current.set(wanted)
    try:
        yield
    finally:
        _current.reset(token)


def parse_memory(memory: str | float | None) -> int | None:
    """Bytes in a size such as `4GiB` or `1500MB`. A bare number is in GiB."""
    if memory is None:
        return None
    match = re.fullmatch(r"(\d+\.?\d*)\s*([a-z]*)", str(memory).strip().lower())
    if match is None or match[2] not in _UNITS:
        raise InputError(f"Cannot read the memory budget {memory!r}. Write it as 4GiB or 1500MB.")
    size = int(float(match[1]) * _UNITS[match[2]])
    if size < 10**9:
        raise InputError(f"A memory budget of {memory} is too small. JAX needs 1GB to work in.")
    return size


def _agreed(limits: Resources) -> tuple[int, int]:
    """The memory and the workers: those given, or else the hardware's, as every host sees them."""
    stats = jax.local_devices()[0].memory_stats() or {}
    memory = limits.memory or int(stats.get("bytes_limit", 4 * GIB)) // 2
    workers = limits.workers or max(jax.local_device_count(), core_count() * on_cpu())
    memories, counts = zip(*from_every_host((memory, workers)), strict=True)
    return min(memories), max(counts)


_agreed_once = cache(_agreed)


def _hardware() -> tuple[int, int]:
    return (_agreed_once if jax.process_count() > 1 else _agreed)(Resources())


def worker_count() -> int:
    """One worker a device; on a CPU, at least one a core."""
    return _resources().workers or _hardware()[1]


def memory_budget() -> int:
    """2 GiB on a CPU and half of an accelerator's memory, unless the user set another."""
    return _resources().memory or _hardware()[0]


def usable_devices() -> Sequence[Any]:
    """Those of every host, unless this computation is kept to some."""
    return _resources().devices or jax.devices()


def array_budget() -> int:
    """The part of the budget that is left for arrays."""
    budget = memory_budget()
    left = max(budget - _RUNTIME_BYTES * on_cpu(), budget // 8)
    return left // _resources().shared_by
