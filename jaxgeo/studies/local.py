"""Run cells on this machine, where those of one shape share their compiled programs."""

import queue
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from contextvars import copy_context
from itertools import islice
from typing import Any

import jax
from threadpoolctl import threadpool_limits

from jaxgeo.core.numerics.batching import is_vectorised
from jaxgeo.core.progress import listening
from jaxgeo.runtime.cache import runs_no_user_code
from jaxgeo.runtime.lockstep import Lockstep
from jaxgeo.runtime.resources import usable_devices, using_resources, worker_count
from jaxgeo.studies.child import Child
from jaxgeo.studies.design import Cell, Design
from jaxgeo.studies.execute import Record, run_cell

_MOST_SITES_SIDE_BY_SIDE = 300
_BATCH_ON_ACCELERATOR = 16
_CELLS_FOR_A_CHILD, _MOST_CHILDREN = 50, 7


class _Abandoned(BaseException):
    """Unwinds a cell whose study has stopped, without its counting as a failure."""


def _small(design: Design) -> bool:
    return all(scenario.source.n <= _MOST_SITES_SIDE_BY_SIDE for scenario in design.scenarios)


def default_workers(design: Design) -> int:
    """A small cell cannot keep many cores or devices busy. A large cell gets them all."""
    return worker_count() if _small(design) else 1


def default_batch(design: Design) -> int:
    """Small cells leave an accelerator idle unless they are batched. A CPU gains nothing."""
    return _BATCH_ON_ACCELERATOR if _small(design) and is_vectorised() else 1


def child_count(workers: int, batch: int, cells: int) -> int:
    """How many of the workers get a process of their own, which takes seconds to repay."""
    if batch > 1 or is_vectorised() or jax.device_count() > 1 or not runs_no_user_code():
        return 0
    return min(workers - 1, cells // _CELLS_FOR_A_CHILD, _MOST_CHILDREN)


def _batches(cells: Iterator[Cell], size: int) -> Iterator[list[Cell]]:
    """Replicates of one analysis of one scenario, which have one shape."""
    filling: dict[Any, list[Cell]] = {}
    for cell in cells:
        kind = (cell.scenario, cell.analysis) if size > 1 else None
        filling.setdefault(kind, []).append(cell)
        if len(filling[kind]) == size:
            yield filling.pop(kind)
    yield from filling.values()


def _in_step(cells: list[Cell], size: int) -> list[Record]:
    """The cells share the memory budget and one device, and launch their programs together."""
    batch, device = Lockstep(size, len(cells)), usable_devices()[0]

    def member(cell: Cell) -> Record:
        limits = using_resources(workers=1, devices=[device], shared_by=size)
        with batch.joined(), limits, jax.default_device(device):
            return run_cell(cell)

    with ThreadPoolExecutor(len(cells), "jaxgeo-batch") as pool:
        futures = [pool.submit(copy_context().run, member, cell) for cell in cells]
    return [future.result() for future in futures]


def run_locally(
    cells: Iterator[Cell], workers: int, batch: int = 1, children: int = 0
) -> Generator[tuple[Cell, Record]]:
    """Each cell with its record, as they finish: `workers` batches at once, on devices apart."""
    share, stopped = max(1, worker_count() // workers), threading.Event()

    devices = jax.local_devices()
    idle: queue.SimpleQueue[tuple[list[Any], Child | None]] = queue.SimpleQueue()

    def heed(*_: Any) -> None:
        if stopped.is_set():
            raise _Abandoned

    def work(some: list[Cell]) -> list[tuple[Cell, Record]]:
        own, child = idle.get()
        try:
            if child is not None and (record := child.run(some[0])) is not None:
                return [(some[0], record)]
            heed()
            limits = using_resources(workers=max(share, len(own)), devices=own)
            with limits, jax.default_device(own[0]), listening(heed):
                records = _in_step(some, batch) if batch > 1 else [run_cell(some[0])]
                return list(zip(some, records, strict=True))
        finally:
            idle.put((own, child))

    batches = _batches(cells, batch)
    running: set[Future[list[tuple[Cell, Record]]]] = set()
    # One limit for the whole run, or cells would restore each other's thread counts as they end.
    with (
        threadpool_limits(1, "blas"),
        ThreadPoolExecutor(workers, "jaxgeo-cell") as pool,
        ExitStack() as started,
    ):
        try:
            for worker in range(workers):
                child = started.enter_context(closing(Child(share))) if worker < children else None
                idle.put((devices[worker % len(devices) :: workers], child))
            while True:
                # Each worker has a batch waiting, so that none is idle while a record is saved.
                for some in islice(batches, 2 * workers - len(running)):
                    running.add(pool.submit(copy_context().run, work, some))
                if not running:
                    return
                finished, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (done for future in finished for done in future.result())
        finally:
            stopped.set()
            pool.shutdown(wait=False, cancel_futures=True)
