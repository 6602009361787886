"""1,000 splits of the Swiss rainfall data, as a whole process, against a NumPyro fit for each."""

import json
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np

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


def _first_and_second(model: str) -> tuple[dict[str, Any], dict[str, Any]]:
    with tempfile.TemporaryDirectory() as cache:
        runs = [whole_process([*FLAGS, "--models", model], cache) for _ in range(2)]
    return {"first": runs[0][0], "second": runs[1][0]}, runs[1][1]


def run(refits: int = 5) -> dict[str, Any]:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "jaxgeo", "--help"], capture_output=True, check=True)
    help_seconds = time.perf_counter() - started
    (gaussian, document), (student_t, _) = map(_first_and_second, ("gaussian", "student-t"))

    from benchmarks.numpyro_refits import refit

    table = np.loadtxt(SWISS, delimiter=",", skiprows=1)
    peer = refit(table[:, 1:3], table[:, 3], document["splits"][:refits])
    ours = document["models"]["gaussian"]["scores"]["log_score"]["per_split"][:refits]
    per_split = float(np.mean(peer["seconds"]))
    return {
        "help_seconds": help_seconds,
        "gaussian": gaussian,
        "student-t": student_t,
        "numpyro_seconds_a_split": per_split,
        "numpyro_busy_cores": sum(peer["cpu_seconds"]) / sum(peer["seconds"]),
        "largest_gap": float(np.abs(np.subtract(ours, peer["log_score"])).max()),
        "speed_up": {
            which: SPLITS * per_split / found["seconds"] for which, found in gaussian.items()
        },
    }


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
