"""A second process for small cells, which spend a third of their time holding Python's lock.

Cells and records go by pickle through its standard streams. It ends when its input closes, and so
with its parent, however that ends. `concurrent.futures` would leave it running after a kill.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from contextlib import suppress
from typing import Any

from jaxgeo.runtime.cache import expect_no_user_code, keep_compilations
from jaxgeo.runtime.collector import spare_lasting_objects


class Child:
    def __init__(self, cores: int) -> None:
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(cores)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C is the parent's to answer.
        )

    def run(self, cell: Any) -> dict[str, Any] | None:
        """The cell's record, or `None` if the process has ended."""
        try:
            self._process.stdin.write(pickle.dumps(cell))
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return None

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for stream in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                stream.close()


def _serve(cores: int) -> None:
    records = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Nothing that a library prints may pass for a record.
    spare_lasting_objects()
    expect_no_user_code()
    keep_compilations()

    from threadpoolctl import threadpool_limits

    from jaxgeo.core.errors import JaxgeoWarning
    from jaxgeo.runtime.resources import using_resources
    from jaxgeo.studies.execute import run_cell

    cells: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def work() -> None:
        try:
            with threadpool_limits(1, "blas"), using_resources(workers=cores):
                while True:
                    records.write(pickle.dumps(run_cell(cells.get())))
                    records.flush()
        finally:
            os._exit(1)

    warnings.simplefilter("ignore", JaxgeoWarning)
    threading.Thread(target=work, daemon=True).start()
    try:
        while True:
            cells.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
