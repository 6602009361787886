"""Run cells on Dask. Records come back to be saved, so workers need no shared file system."""

import getpass
import os
import sys
import tempfile
import threading
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import Any

import jax
from filelock import FileLock
from threadpoolctl import threadpool_limits

from jaxgeo.core.errors import InputError, JaxgeoWarning
from jaxgeo.runtime.cache import keep_compilations
from jaxgeo.runtime.resources import using_resources
from jaxgeo.studies.design import Cell
from jaxgeo.studies.execute import Record, failure, run_cell

# Enough for an adaptive cluster to see a reason to grow, and few enough to bound memory.
_FEWEST_QUEUED = 256
_thread = threading.local()


def spare_gpus() -> None:
    """Take a GPU's memory as it is needed, not three quarters at once. Call before JAX starts."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def own_device() -> Any:
    """The threads of all this machine's workers take the devices in turn, by holding locks."""
    devices = jax.local_devices()
    if len(devices) == 1 or "dask_cuda" in sys.modules:  # That lists a worker's own GPU first.
        return devices[0]
    for number in count():
        if hasattr(_thread, "lock"):
            break
        with suppress(TimeoutError):
            lock = FileLock(
                Path(tempfile.gettempdir(), f"jaxgeo-{getpass.getuser()}-{number}.lock")
            )
            lock.acquire(blocking=False)
            _thread.lock, _thread.number = lock, number
    return devices[_thread.number % len(devices)]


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
    """Dask gives a task one thread, so a cell takes one core or one accelerator."""
    spare_gpus()
    if cached:
        keep_compilations()
    warnings.simplefilter("ignore", JaxgeoWarning)
    threadpool_limits(1, "blas")  # For good: undoing it would change the rounding of other threads.
    device = own_device()
    with using_resources(workers=1, devices=[device]), jax.default_device(device):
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
