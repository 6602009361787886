"""Time one cross-validation: as a whole process, or warm with its compilation counted apart."""

import json
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import jaxgeo

SWISS = Path(jaxgeo.__path__[0]) / "data" / "swiss_rainfall.csv"


def peak_gib() -> float:
    """Linux's high-water mark starts afresh at exec; getrusage's carries over from the parent."""
    (kib,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kib) / 2**20


def field(n: int, seed: int = 0) -> dict[str, np.ndarray]:
    """A Gaussian field at uniform sites: exponential, sill 1, range 0.15, nugget 0.2."""
    import jax

    from jaxgeo.core.numerics.precision import using_precision
    from jaxgeo.core.spatial.correlation import Correlation
    from jaxgeo.core.spatial.fields import simulate_field

    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    with using_precision("float64"):
        signal = simulate_field(jax.random.key(seed), points, Correlation(), {"range": 0.15})
    return {
        "x": points[:, 0],
        "y": points[:, 1],
        "z": np.asarray(signal) + rng.normal(0, 0.2**0.5, n),
    }


def survey_path(name: str) -> str:
    """A survey that is not ours to ship."""
    return str(Path(os.environ["JAXGEO_FIELD_DATA"]) / f"{name}.csv")


def write_table(folder: str | Path, columns: dict[str, np.ndarray]) -> str:
    path, table = str(Path(folder, "sites.csv")), np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.8f", ",", header=",".join(columns), comments="")
    return path


def whole_process(
    arguments: list[str],
    cache: str | None = None,
    tree: Path = SWISS.parents[2],
    patience: float | None = None,
) -> tuple[dict[str, float], Any]:
    """The cost of a `jaxgeo` command, and its JSON. Call it before this process grows large.

    Args:
        cache: of compiled programs; by default an empty one.
        tree: the folder that holds the package.
        patience: seconds after which the command is stopped, and its JSON is `None`.
    """
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile() as printed:
        settings = {"JAX_COMPILATION_CACHE_DIR": cache or empty, "PYTHONPATH": str(tree)}
        command, started = [sys.executable, "-Pm", "jaxgeo", *arguments, "--json"], time.time()
        process = subprocess.Popen(command, env=os.environ | settings, stdout=printed)
        timer = threading.Timer(patience or threading.TIMEOUT_MAX / 2, process.kill)
        timer.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            timer.cancel()
        seconds, cpu = time.time() - started, usage.ru_utime + usage.ru_stime
        if status and seconds < (patience or np.inf):
            raise RuntimeError(f"{' '.join(command)} failed.")
        printed.seek(0)
        cost = {"seconds": seconds, "cpu_seconds": cpu, "peak_gib": usage.ru_maxrss / 2**20}
        return cost, None if status else json.load(printed)


def _timed(data: Any, options: dict[str, Any]) -> dict[str, Any]:
    from jaxgeo.runtime.timing import watching_compilations

    warnings.simplefilter("ignore", jaxgeo.JaxgeoWarning)
    cv, started, cpu = jaxgeo.cv, time.perf_counter(), time.process_time()
    with watching_compilations() as compilations:
        result = cv(data, "z", **options)
    (model,) = result["models"].values()
    return {
        "seconds": time.perf_counter() - started - compilations.seconds(),
        "seconds_compile": compilations.seconds(),
        "busy_cores": (time.process_time() - cpu) / (time.perf_counter() - started),
        "peak_gib": peak_gib(),
        "approximation": result["settings"]["approximation"],
        "se_mcmc": model["scores"]["log_score"]["se_mcmc"],
        **{key: len(model["diagnostics"][key]) for key in ("repaired", "unreliable")},
    }


def warm(n: int, **options: Any) -> dict[str, Any]:
    """`jaxgeo.cv` on a simulated field, in a fresh process so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        found = {"n": n, **options, **pool.submit(_timed, field(n), options).result()}
    print(found, file=sys.stderr, flush=True)
    return found
