"""The one place that decides how work is mapped over draws, splits and chains.

Work is cut into chunks of one shape, so that it compiles once. Chunks are dealt to hosts, and on
each host to a thread a device or core. Inside a chunk, a CPU loops and an accelerator uses `vmap`.
No item's result depends on which chunk or device it fell to.
"""

import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree
from threadpoolctl import ThreadpoolController

from jaxgeo.core.numerics.batching import (
    call,
    concatenate,
    count_of,
    each,
    is_vectorised,
    take,
    to_host,
)
from jaxgeo.core.numerics.precision import current_precision, using_precision
from jaxgeo.core.progress import announce
from jaxgeo.runtime.hosts import from_every_host
from jaxgeo.runtime.resources import array_budget, worker_count

T = TypeVar("T")
U = TypeVar("U")
_in_task: ContextVar[bool] = ContextVar("in_task", default=False)


def chunks(items: PyTree, size: int) -> list[PyTree]:
    """Equal chunks of host arrays; the last is filled with copies of the last item."""
    count = count_of(items)
    starts = range(0, count, size)
    return [take(items, np.minimum(np.arange(i, i + size), count - 1)) for i in starts]


def chunk_size(count: int, item_bytes: int, most_on_cpu: int) -> int:
    """A power of two, for few distinct shapes, that keeps the workers within half the budget."""
    fitting = max(1, array_budget() // (2 * worker_count() * max(item_bytes, 1)))
    most = min(fitting, 16 * 1024 if is_vectorised() else most_on_cpu)
    return min(2 ** (most.bit_length() - 1), 2 ** (count - 1).bit_length())


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  JAX borrows SciPy's LAPACK, which must load to be found.

    return ThreadpoolController()


@contextmanager
def _pool(workers: int) -> Iterator[ThreadPoolExecutor]:
    """BLAS threads only slow small matrices down: the cores go to whole tasks instead."""
    pool = ThreadPoolExecutor(workers, thread_name_prefix="jaxgeo")
    with _blas().limit(limits=1, user_api="blas"):
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def spread(function: Callable[[T], U], tasks: Sequence[T], stage: str | None = None) -> list[U]:
    """`function` of each task, in order, computed on all cores, devices and hosts.

    With several hosts, each must make the same call, and results must be host arrays.
    """
    if _in_task.get():
        return [function(task) for task in tasks]
    hosts, precision, workers = jax.process_count(), current_precision(), worker_count()
    devices = jax.local_devices()
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for worker in range(workers):
        idle.put(devices[worker % len(devices)])

    def work(task: T) -> U:
        _in_task.set(True)
        device = idle.get()
        try:
            with using_precision(precision), jax.default_device(device):
                return function(task)
        finally:
            idle.put(device)

    mine = tasks[jax.process_index() :: hosts]
    results = []
    announce(stage, 0, len(mine))
    with _pool(workers) as pool:
        for future in [pool.submit(copy_context().run, work, task) for task in mine]:
            results.append(future.result())
            announce(stage, len(results), len(mine))
    shares = from_every_host(results)
    return [shares[index % hosts][index // hosts] for index in range(len(tasks))]


@cache
def _over_items(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda shared, items: each(partial(function, shared), items)


def map_items(
    function: Callable[[Any, Any], Any],
    shared: PyTree,
    items: PyTree,
    *,
    item_bytes: int,
    most_on_cpu: int = 64,
    stage: str | None = None,
) -> PyTree:
    """`function(shared, item)` for each item on the first axis, as host arrays.

    Args:
        function: defined at module level, since its identity keys the compilation.
        item_bytes: the working memory of one item.
        most_on_cpu: small enough to keep every core fed and Ctrl-C prompt.
    """
    count = count_of(items)
    size = chunk_size(count, item_bytes, most_on_cpu)
    if is_vectorised():
        share = -(-count // (worker_count() * jax.process_count()))
        size = min(size, 2 ** (share - 1).bit_length())
    mapped = _over_items(function)
    parts = spread(lambda part: to_host(call(mapped, shared, part)), chunks(items, size), stage)
    return take(concatenate(parts), slice(count))
