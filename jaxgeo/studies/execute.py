"""Run one cell, here or on a cluster's worker."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jaxgeo.core.errors import InputError, collecting_notices
from jaxgeo.studies.analyses import call
from jaxgeo.studies.design import Cell

Record = dict[str, Any]
"""A finished cell: the `result` that its command prints as JSON, or an `error`."""


class _Stopwatch:
    """CPU time belongs to a process, so it is a cell's only if no other ran beside it."""

    def __init__(self) -> None:
        self._lock, self._running, self._started = threading.Lock(), 0, 0

    @contextmanager
    def timing(self, record: Record) -> Iterator[None]:
        with self._lock:
            self._running, self._started = self._running + 1, self._started + 1
            first, number = self._running == 1, self._started
        wall, cpu = time.perf_counter(), time.process_time()
        try:
            yield
        finally:
            with self._lock:
                self._running -= 1
                alone = first and number == self._started
            record["seconds"] = round(time.perf_counter() - wall, 4)
            record["seconds_cpu"] = round(time.process_time() - cpu, 4) if alone else None


_stopwatch = _Stopwatch()


def failure(error: BaseException) -> Record:
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return {"error": " ".join(reason.split())[:1000]}


def run_cell(cell: Cell) -> Record:
    record: Record = {}
    with _stopwatch.timing(record), collecting_notices() as notices:
        try:
            table, planted = cell.scenario.source.sample(cell.seed)
            result = call(cell.analysis.command, table, cell.options, cell.seed).to_dict()
            result["notices"] = notices + result["notices"]
            record |= {"planted": planted, "result": result}
        except Exception as error:
            record |= failure(error)
    return record
