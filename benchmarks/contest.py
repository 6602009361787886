"""Time rivals on one problem, each in a fresh process so that its peak memory is its own."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from benchmarks.measure import peak_gib

Rival = Callable[..., np.ndarray]


def smooth_data(sites: int) -> dict[str, np.ndarray]:
    """A noisy surface at uniform sites in the unit square."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(size=(2, sites))
    return {"x": x, "y": y, "z": np.sin(14 * x) + np.cos(10 * y) + rng.normal(0, 0.3, sites)}


def _measure(rival: Rival, warm_up: tuple, problem: tuple) -> tuple[dict[str, float], np.ndarray]:
    rival(*warm_up)
    start = time.perf_counter()
    answer = rival(*problem)
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "peak_gib": peak_gib()}, answer


def contest(rivals: dict[str, Rival], warm_up: tuple, problem: tuple) -> dict[str, Any]:
    """Each rival's time and memory, and jaxgeo's speed-up over the fastest of the others.

    Raises if an answer differs from jaxgeo's by a millionth of its largest value.
    """
    figures, answers = {}, {}
    for name, rival in rivals.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            figures[name], answers[name] = pool.submit(_measure, rival, warm_up, problem).result()
    ours = answers.pop("jaxgeo")
    for name, answer in answers.items():
        difference = float(np.abs(answer - ours).max() / np.abs(ours).max())
        if not difference < 1e-6:
            raise AssertionError(f"{name} and jaxgeo differ by {difference:.2g}.")
        figures[name]["difference"] = difference
    fastest = min(figures[name]["seconds"] for name in answers)
    return {**figures, "speed_up": fastest / figures["jaxgeo"]["seconds"]}
