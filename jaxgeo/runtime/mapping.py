"""The one place that decides how work is mapped over draws, splits and chains.

Work is cut into chunks of one shape, so that it compiles once. A chunk is sharded over the devices
of every host, and on a CPU the cores that are left run further chunks. On a device, a CPU loops and
an accelerator uses `vmap`. No item's result depends on which chunk or device it fell to.
"""

import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree
from threadpoolctl import ThreadpoolController

from jaxgeo.core.errors import InputError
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
from jaxgeo.runtime.resources import array_budget, usable_devices, using_resources, worker_count

T = TypeVar("T")
U = TypeVar("U")
AXIS = "devices"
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


def share_of(count: int, parts: int) -> int:
    """The power of two that holds an equal part."""
    return 2 ** (-(-count // parts) - 1).bit_length()


@jax.tree_util.register_static
@dataclass(frozen=True)
class Devices:
    """The devices that one program spans, as an argument of that program."""

    members: tuple[Any, ...]

    @classmethod
    def usable(cls) -> "Devices":
        return cls(tuple(usable_devices()))

    def __len__(self) -> int:
        return len(self.members)

    @property
    def span_hosts(self) -> bool:
        return len({device.process_index for device in self.members}) > 1

    def replicate(self, tree: PyTree) -> PyTree:
        """A copy on each device, for many programs to use. Across hosts they upload their own."""
        everywhere = NamedSharding(Mesh(self.members, AXIS), PartitionSpec())
        return to_host(tree) if self.span_hosts else jax.device_put(tree, everywhere)

    def shard(self, function: Callable[[Any, Any], Any], shared: PyTree, items: PyTree) -> PyTree:
        """Trace `function(shared, part)`, each device with its part of the items' first axis."""

        def on_device(shared: PyTree, part: PyTree) -> PyTree:
            found = function(shared, part)
            return jax.lax.all_gather(found, AXIS, tiled=True) if self.span_hosts else found

        whole, parts = PartitionSpec(), PartitionSpec(AXIS)
        return jax.shard_map(
            on_device,
            mesh=Mesh(self.members, AXIS),
            in_specs=(whole, parts),
            out_specs=whole if self.span_hosts else parts,
            check_vma=False,
        )(shared, items)


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  JAX borrows SciPy's LAPACK, which must load to be found.

    return ThreadpoolController()


def in_threads(
    function: Callable[[T], U], tasks: Sequence[T], threads: int, stage: str | None = None
) -> list[U]:
    """`function` of each task, in order, on this host."""
    if _in_task.get():
        return [function(task) for task in tasks]
    precision, results = current_precision(), []

    def work(task: T) -> U:
        _in_task.set(True)
        with using_precision(precision):
            return function(task)

    announce(stage, 0, len(tasks))
    pool = ThreadPoolExecutor(threads, thread_name_prefix="jaxgeo")
    # The main thread stays free for Ctrl-C. Any other can do a single thread's work itself.
    alone = threads == 1 and threading.current_thread() is not threading.main_thread()
    with _blas().limit(limits=1, user_api="blas"):
        try:
            jobs: list[Callable[[], U]] = [
                partial(copy_context().run, work, task) for task in tasks
            ]
            for finish in jobs if alone else [pool.submit(job).result for job in jobs]:
                results.append(finish())
                announce(stage, len(results), len(tasks))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
    return results


def spread(function: Callable[[T], U], tasks: Sequence[T], stage: str | None = None) -> list[U]:
    """A host function of each task, in order, computed on all cores, devices and hosts.

    With several hosts, each must make the same call, and results must be host arrays.
    """
    if _in_task.get():
        return [function(task) for task in tasks]
    devices, workers, me = Devices.usable(), worker_count(), jax.process_index()
    # A program is compiled for one device, and one CPU device serves any number of threads.
    local = [d for d in devices.members if d.process_index == me][: None if is_vectorised() else 1]
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for worker in range(workers):
        idle.put(local[worker % len(local)])

    def work(task: T) -> U:
        device = idle.get()
        try:
            with using_resources(devices=[device]), jax.default_device(device):
                return function(task)
        finally:
            idle.put(device)

    if not devices.span_hosts:
        return in_threads(work, tasks, workers, stage)
    owners = [devices.members[index % len(devices)].process_index for index in range(len(tasks))]
    found: list[U] | Exception
    try:
        mine = [task for task, owner in zip(tasks, owners, strict=True) if owner == me]
        found = in_threads(work, mine, workers, stage)
    except Exception as error:  # The other hosts are waiting, and must fail too.
        found = error
    shares = [iter(share) for share in _from_hosts(found, (stage, len(tasks)))]
    return [next(shares[owner]) for owner in owners]


def _from_hosts(found: T | Exception, work: Any) -> list[T]:
    """What each host found, provided that all describe their work alike."""
    shares, described = zip(*from_every_host((found, work)), strict=True)
    for share in shares:
        if isinstance(share, Exception):
            raise share
    if any(other != work for other in described):
        raise InputError(
            "The hosts are not doing the same work. Give each the same command, data and versions."
        )
    return list(shares)


def check_hosts_agree(arguments: PyTree, rounds: int = 1) -> None:
    """Before a program that spans hosts, which would hang or mix up arrays of unlike shapes."""
    if Devices.usable().span_hosts:
        _from_hosts(None, [rounds, *map(np.shape, jax.tree.leaves(arguments))])


def _over_items(function: Callable[[Any, Any], Any], shared: PyTree, items: PyTree) -> PyTree:
    return each(partial(function, shared), items)


def _mapped(function: Any, devices: Devices | None, shared: PyTree, items: PyTree) -> PyTree:
    over = partial(_over_items, function)
    return over(shared, items) if devices is None else devices.shard(over, shared, items)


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
    count, devices, mapped = count_of(items), Devices.usable(), jax.tree_util.Partial(function)
    size = chunk_size(count, item_bytes, most_on_cpu)
    if len(devices) == 1 or (count == 1 and not devices.span_hosts):
        parts = spread(
            lambda part: to_host(call(_mapped, mapped, None, shared, part)),
            chunks(items, size),
            stage,
        )
    else:
        check_hosts_agree((shared, items))
        shared, size = devices.replicate(shared), min(size, share_of(count, len(devices)))
        # Programs that span hosts must start in the same order on each.
        threads = 1 if devices.span_hosts else max(worker_count() // len(devices), 1)
        parts = in_threads(
            lambda part: to_host(call(_mapped, mapped, devices, shared, part)),
            chunks(items, size * len(devices)),
            threads,
            stage,
        )
    return take(concatenate(parts), slice(count))
