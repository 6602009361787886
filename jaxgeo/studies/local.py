"""Run cells in this process, where those of one shape share their compiled programs."""

import queue
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from itertools import islice
from typing import Any

import jax
from threadpoolctl import threadpool_limits

from jaxgeo.core.numerics.batching import on_cpu
from jaxgeo.core.progress import listening
from jaxgeo.runtime.resources import using_resources, worker_count
from jaxgeo.studies.design import Cell, Design
from jaxgeo.studies.execute import Record, run_cell

_MOST_SITES_SIDE_BY_SIDE = 300


class _Abandoned(BaseException):
    """Unwinds a cell whose study has stopped, without its counting as a failure."""


def default_workers(design: Design) -> int:
    """A small cell cannot keep many cores busy, so each gets one. A large cell gets them all."""
    small = all(scenario.source.n <= _MOST_SITES_SIDE_BY_SIDE for scenario in design.scenarios)
    return worker_count() if small and on_cpu() else 1


def run_locally(cells: Iterator[Cell], workers: int) -> Generator[tuple[Cell, Record]]:
    """Each cell with its record, as they finish, `workers` at once on devices of their own."""
    share, stopped = max(1, worker_count() // workers), threading.Event()

    devices = jax.local_devices()
    idle: queue.SimpleQueue[list[Any]] = queue.SimpleQueue()
    for worker in range(workers):
        idle.put(devices[worker % len(devices) :: workers])

    def heed(*_: Any) -> None:
        if stopped.is_set():
            raise _Abandoned

    def work(cell: Cell) -> tuple[Cell, Record]:
        own = idle.get()
        try:
            limits = using_resources(workers=max(share, len(own)), devices=own)
            with limits, jax.default_device(own[0]), listening(heed):
                return cell, run_cell(cell)
        finally:
            idle.put(own)

    running: set[Future[tuple[Cell, Record]]] = set()
    # One limit for the whole run, or cells would restore each other's thread counts as they end.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(workers, "jaxgeo-cell") as pool:
        try:
            while True:
                for cell in islice(cells, workers - len(running)):
                    running.add(pool.submit(copy_context().run, work, cell))
                if not running:
                    return
                finished, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in finished)
        finally:
            stopped.set()
