"""Run cells on Dask. Records come back to be saved, so workers need no shared file system."""

import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from functools import partial
from itertools import islice
from typing import Any

import jax
from threadpoolctl import threadpool_limits

from jaxgeo.core.errors import InputError, JaxgeoWarning
from jaxgeo.core.numerics.batching import on_cpu
from jaxgeo.runtime.cache import keep_compilations
from jaxgeo.runtime.resources import using_resources
from jaxgeo.studies.design import Cell
from jaxgeo.studies.execute import Record, failure, run_cell

# Enough for an adaptive cluster to see a reason to grow, and few enough to bound memory.
_FEWEST_QUEUED = 256


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "jaxgeo[cluster]".') from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check that it is running, and "
            "give its address as tcp://HOST:PORT."
        ) from None


def _on_worker(cell: Cell, cached: bool) -> Record:
    """Dask gives a task one thread, so a cell takes one core, or the worker's accelerators."""
    if cached:
        keep_compilations()
    warnings.simplefilter("ignore", JaxgeoWarning)
    threadpool_limits(1, "blas")  # For good: undoing it would change the rounding of other threads.
    with using_resources(workers=1 if on_cpu() else None):
        return run_cell(cell)


def run_on_cluster(cells: Iterator[Cell], client: Any) -> Generator[tuple[Cell, Record]]:
    """Each cell with its record, as they finish. Dask reruns those of a worker that dies."""
    from distributed import as_completed

    task = partial(_on_worker, cached=bool(jax.config.values["jax_compilation_cache_dir"]))
    queued: dict[Any, Cell] = {}
    finishing = as_completed(loop=client.loop)
    while True:
        room = max(_FEWEST_QUEUED, 2 * sum(client.nthreads().values())) - len(queued)
        for cell in islice(cells, max(room, 0)):
            future = client.submit(task, cell, pure=False)
            queued[future] = cell
            finishing.add(future)
        if not queued:
            return
        future = next(finishing)
        yield queued.pop(future), _record_of(future)
        future.release()


def _record_of(future: Any) -> Record:
    try:
        return future.result()
    except (CancelledError, OSError) as error:
        raise ConnectionError(
            f"The Dask scheduler was lost ({error}). Finished cells are saved: run this again."
        ) from None
    except Exception as error:
        return failure(error)
