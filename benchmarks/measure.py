"""Time one cross-validation: as a whole process, or warm with its compilation counted apart."""

import json
import multiprocessing
import os
import re
import subprocess
import sys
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


def whole_process(arguments: list[str], cache: str) -> tuple[dict[str, float], dict[str, Any]]:
    """The cost of a `jaxgeo` command, and its JSON. Call it before this process grows large."""
    started = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "jaxgeo", *arguments, "--json"],
        env={**os.environ, "JAX_COMPILATION_CACHE_DIR": cache},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as process:
        printed = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    seconds = time.perf_counter() - started
    busy = (usage.ru_utime + usage.ru_stime) / seconds
    return {
        "seconds": seconds,
        "busy_cores": busy,
        "peak_gib": usage.ru_maxrss / 2**20,
    }, json.loads(printed)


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
