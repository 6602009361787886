"""At 1,000 sites, against the bare LAPACK calls that the draws need, shared among the cores."""

import json
import time
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from benchmarks.measure import warm
from jaxgeo.runtime.resources import worker_count

DRAWS = 4000


def lapack_seconds(n: int, repeats: int = 40) -> tuple[float, float]:
    """Of one factorisation and of one inverse from it, in place and on one core."""
    points = np.random.default_rng(0).random((n, 2))
    matrix, times = np.exp(-cdist(points, points) / 0.15) + 0.2 * np.eye(n), []
    with threadpool_limits(1):
        for _ in range(repeats):
            copy, clock = np.asfortranarray(matrix), [time.perf_counter()]
            lower, _ = dpotrf(copy, lower=True, overwrite_a=True, clean=False)
            clock.append(time.perf_counter())
            dpotri(lower, lower=True, overwrite_c=True)
            times.append(np.diff([*clock, time.perf_counter()]))
    return tuple(np.median(times, axis=0).tolist())


def run(n: int = 1000) -> dict[str, Any]:
    factorise, invert = lapack_seconds(n)
    floor = DRAWS * (factorise + invert) / worker_count()
    ours = warm(n, models="gaussian", splits=200, approximation="exact")
    return {
        "factorise": factorise,
        "invert": invert,
        "floor": floor,
        **ours,
        "ratio": ours["seconds"] / floor,
    }


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
