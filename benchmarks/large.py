"""Default `jaxgeo cv` on 100,000 and on a million sites, as whole processes.

The surface is a sum of random cosines whose spectrum is the exponential correlation's, plus noise.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

RANGE, WAVES = 0.1, 300


def whole_process(*arguments: Any) -> dict[str, float]:
    """The time and peak memory of one command."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "jaxgeo", *map(str, arguments)]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed.")
    return {
        "seconds": time.perf_counter() - start,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "peak_gib": usage.ru_maxrss / 2**20,
    }


def write_survey(path: Path, n: int) -> None:
    rng = np.random.default_rng(0)
    waves = rng.normal(size=(WAVES, 2)) / np.abs(rng.normal(size=(WAVES, 1))) / RANGE
    phases, sites = rng.uniform(0, 2 * np.pi, WAVES), rng.random((n, 2))
    z = sum(np.cos(sites @ wave + phase) for wave, phase in zip(waves, phases, strict=True))
    table = np.c_[sites, z * (2 / WAVES) ** 0.5 + rng.normal(0, 0.3, n)]
    np.savetxt(path, table, "%.8f", ",", header="x,y,z", comments="")


def run(sizes: tuple[int, ...] = (100_000, 1_000_000)) -> dict[str, Any]:
    points = []
    with TemporaryDirectory() as folder:
        for n in sizes:
            write_survey(path := Path(folder, "survey.csv"), n)
            points.append({"n": n, **whole_process("cv", path, "z", "--distance", "euclidean")})
    return {"points": points, "growth": points[-1]["seconds"] / points[0]["seconds"]}


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
