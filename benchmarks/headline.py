"""1,000 splits of the Swiss rainfall data, as a whole process, against a NumPyro fit for each."""

import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import jaxgeo
from benchmarks.measure import SWISS, whole_process

SPLITS = 1000
FLAGS = [
    "cv",
    str(SWISS),
    "rainfall",
    "--priors",
    "paper",
    "--holdout",
    "10",
    "--splits",
    str(SPLITS),
]
MODELS = ("gaussian", "student-t")


def _medians(runs: list[dict[str, float]]) -> dict[str, float]:
    return {key: float(np.median([run[key] for run in runs])) for key in runs[0]}


def _refit(splits: list[list[int]]) -> dict[str, list[float]]:
    from benchmarks.numpyro_refits import refit

    table = np.loadtxt(SWISS, delimiter=",", skiprows=1)
    return refit(table[:, 1:3], table[:, 3], splits)


def _repeated_call() -> float:
    options = {"models": "gaussian", "priors": "paper", "holdout": 10, "splits": SPLITS}
    times = timeit.repeat(lambda: jaxgeo.cv(SWISS, "rainfall", **options), number=1, repeat=4)
    return float(np.median(times[1:]))


def _round(some: slice) -> dict[Any, Any]:
    """A first and a second run of each model, and then the peer on some of the splits."""
    found: dict[Any, Any] = {}
    for model in reversed(MODELS):
        with tempfile.TemporaryDirectory() as cache:
            for which in ("first", "second"):
                found[model, which], document = whole_process([*FLAGS, "--models", model], cache)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        found["gaussian", "repeated"] = {"seconds": pool.submit(_repeated_call).result()}
        peer = pool.submit(_refit, document["splits"][some]).result()
    ours = document["models"]["gaussian"]["scores"]["log_score"]["per_split"][some]
    return found | {
        "seconds_a_split": float(np.mean(peer["seconds"])),
        "busy_cores": sum(peer["cpu_seconds"]) / sum(peer["seconds"]),
        "gap": float(np.abs(np.subtract(ours, peer["log_score"])).max()),
    }


def run(rounds: int = 3, refits: int = 2) -> dict[str, Any]:
    """Ratios are taken within a round, since a machine's speed drifts."""
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "jaxgeo", "--help"], capture_output=True, check=True)
    help_seconds = time.perf_counter() - started
    done = [_round(slice(start, start + refits)) for start in range(0, rounds * refits, refits)]
    runs = ("first", "second")
    return {
        "help_seconds": help_seconds,
        **{m: {which: _medians([r[m, which] for r in done]) for which in runs} for m in MODELS},
        "numpyro": _medians([{k: r[k] for k in ("seconds_a_split", "busy_cores")} for r in done]),
        "largest_gap": max(r["gap"] for r in done),
        "speed_ups": {
            which: sorted(
                SPLITS * r["seconds_a_split"] / r["gaussian", which]["seconds"] for r in done
            )
            for which in (*runs, "repeated")
        },
        "repeated_call": _medians([r["gaussian", "repeated"] for r in done]),
    }


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
