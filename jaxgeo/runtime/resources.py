"""How much memory and how many workers a computation may use."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

import jax

from jaxgeo.core.errors import InputError
from jaxgeo.core.numerics.batching import on_cpu

GIB = 2**30
_RUNTIME_BYTES = 3 * GIB // 4  # Python, JAX and the compiler, before any array
_UNITS = {"mb": 10**6, "gb": 10**9, "mib": 2**20, "gib": GIB, "m": 2**20, "g": GIB, "": GIB}


@dataclass(frozen=True)
class Resources:
    """Limits on a computation. `None` leaves the choice to the hardware.

    Attributes:
        memory: bytes for the whole process on a CPU, or for each device on an accelerator.
        workers: tasks in flight at once.
    """

    memory: int | None = None
    workers: int | None = None


_current: ContextVar[Resources | None] = ContextVar("resources", default=None)


def _resources() -> Resources:
    return _current.get() or Resources()


@contextmanager
def using_resources(**limits: Any) -> Iterator[None]:
    """Override the fields of `Resources` that are given and not `None`."""
    given = {name: value for name, value in limits.items() if value is not None}
    token = _current.set(replace(_resources(), **given))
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


def worker_count() -> int:
    """One worker a device; on a CPU, at least one a core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _resources().workers or max(jax.local_device_count(), (cores or 1) if on_cpu() else 1)


def memory_budget() -> int:
    """2 GiB on a CPU and half of an accelerator's memory, unless the user set another."""
    stats = jax.local_devices()[0].memory_stats() or {}
    return _resources().memory or int(stats.get("bytes_limit", 4 * GIB)) // 2


def array_budget() -> int:
    """The part of the budget that is left for arrays."""
    return max(memory_budget() - _RUNTIME_BYTES * on_cpu(), memory_budget() // 8)
