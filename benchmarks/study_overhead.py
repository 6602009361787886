"""What a study adds to the cost of its cells, and whether its memory grows with their number.

For the overhead, each cell's analysis is replaced by a real result computed beforehand. All that
is then timed is the study's own work: simulating, saving each cell to disk, and the tables.
"""

import json
import multiprocessing
import re
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jaxgeo
from jaxgeo.core.progress import listening
from jaxgeo.studies import execute
from jaxgeo.studies.simulation import Simulation

OPTIONS = {"models": "gaussian", "estimator": "sir", "holdout": 5, "splits": 100}
CONFIG = {"format": 1, "scenarios": {"field": {"n": 82}}, "analyses": {"cv": OPTIONS}}
SMALL_CELLS = {"scenarios.n": 20, "analyses.splits": 10, "analyses.draws": 250}
FEW, MANY, COMPUTED = 200, 2000, 300


def _mib(field: str) -> float:
    (kib,) = re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kib) / 1024


def _study(cells: int, overrides: dict[str, Any] | None = None) -> float:
    warnings.simplefilter("ignore", jaxgeo.JaxgeoWarning)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        result = jaxgeo.study(CONFIG | {"replicates": cells}, out=folder, set=overrides, workers=1)
        assert result["cells"]["done"] == cells, result["failures"]
        return time.perf_counter() - start


def _replayed(cells: int, result: jaxgeo.Result) -> dict[str, float]:
    with patch.object(execute, "call", lambda *_: result):
        _study(1)
        return {"seconds": _study(cells), "peak_mib": _mib("VmHWM")}


def _resident_while_computing() -> dict[int, float]:
    """With real analyses, which would show a leak of arrays or of compiled programs."""
    resident = {}

    def note(stage: str, done: int, total: int) -> None:
        if done in (COMPUTED // 3, COMPUTED):
            resident[done] = _mib("VmRSS")

    with listening(note):
        _study(COMPUTED, SMALL_CELLS)
    return resident


def _afresh(function: Any, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def run() -> dict[str, Any]:
    result = jaxgeo.cv(Simulation(82).sample(0).table, "z ~ 1", **OPTIONS)
    few, many = (_afresh(_replayed, cells, result) for cells in (FEW, MANY))
    each = (many["seconds"] - few["seconds"]) / (MANY - FEW)
    return {
        "seconds_per_cell": each,
        "percent_of_a_one_second_cell": 100 * each,
        "seconds_per_study": few["seconds"] - FEW * each,
        "peak_mib_by_replayed_cells": {FEW: few["peak_mib"], MANY: many["peak_mib"]},
        "resident_mib_by_computed_cells": _afresh(_resident_while_computing),
    }


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
