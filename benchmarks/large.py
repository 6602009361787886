"""Default `jaxgeo cv` on 100,000 and on a million sites, as whole processes.

The surface is a sum of random cosines whose spectrum is the exponential correlation's, plus noise.
"""

import json
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.measure import whole_process, write_table

RANGE, WAVES = 0.1, 300


def survey(n: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    waves = rng.normal(size=(WAVES, 2)) / np.abs(rng.normal(size=(WAVES, 1))) / RANGE
    phases, sites = rng.uniform(0, 2 * np.pi, WAVES), rng.random((n, 2))
    z = sum(np.cos(sites @ wave + phase) for wave, phase in zip(waves, phases, strict=True))
    return {"x": sites[:, 0], "y": sites[:, 1], "z": z * (2 / WAVES) ** 0.5 + rng.normal(0, 0.3, n)}


def run(sizes: tuple[int, ...] = (100_000, 1_000_000)) -> dict[str, Any]:
    points = []
    with TemporaryDirectory() as folder:
        for n in sizes:
            cost, result = whole_process(["cv", write_table(folder, survey(n)), "z"])
            points.append({"n": n, **cost, "notices": result["notices"]})
    return {"points": points, "growth": points[-1]["seconds"] / points[0]["seconds"]}


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
