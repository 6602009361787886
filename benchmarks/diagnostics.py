"""What `outliers` and `influence` cost beside a plain fit, on the 100 Swiss rain gauges.

Run `python -m benchmarks.diagnostics`. Each command is timed as a whole process with an empty
compilation cache, again with the cache that left, and then as a repeated call in one process.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import Any

import jaxgeo

DATA = str(files("jaxgeo") / "data" / "swiss_rainfall.csv")


def _seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def timings(command: str, model: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        process = partial(
            subprocess.run,
            [sys.executable, "-m", "jaxgeo", command, DATA, "rainfall", "--model", model],
            env={**os.environ, "JAX_COMPILATION_CACHE_DIR": cache},
            capture_output=True,
            check=True,
        )
        found = {"cold": _seconds(process), "cached": _seconds(process)}
    call = partial(getattr(jaxgeo, command), DATA, "rainfall", model=model)
    call()
    return {**found, "warm": _seconds(call)}


def run(models: tuple[str, ...] = ("gaussian", "student-t", "glg")) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for model in models:
        fit, outliers = timings("fit", model), timings("outliers", model)
        ratio = {kind: outliers[kind] / fit[kind] for kind in fit}
        figures[model] = {"fit": fit, "outliers": outliers, "ratio": ratio}
    return {**figures, "gaussian_selection_path": timings("influence", "gaussian")}


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
