"""How often the verdict names a winner, over simulated data sets of 40 sites.

`python -m benchmarks.verdict_rates [REPLICATES] [SCENARIO…]`. Each outcome goes to standard error.
"""

import json
import sys
import warnings
from collections import Counter
from typing import Any

import numpy as np

import jaxgeo
from benchmarks.measure import field
from jaxgeo.runtime.cache import keep_compilations

N = 40
WITH_GLG = {"formula": "z", "models": "gaussian,glg", "draws": 400, "max_repairs": 2}
SCENARIOS: dict[str, dict[str, Any]] = {
    # By symmetry these two are equally good, though they predict differently.
    "two covariates": {"formula": ["w ~ u", "w ~ v"], "models": "gaussian"},
    "one covariate": {"formula": ["t ~ u", "t ~ v"], "models": "gaussian"},
    "gaussian and student-t": {"formula": "z", "models": "gaussian,student-t"},
    "no outliers": WITH_GLG,
    "four outliers": WITH_GLG,
}


def simulate(scenario: str, seed: int) -> dict[str, np.ndarray]:
    data, rng = field(N, seed), np.random.default_rng([1, seed])
    u, v = rng.normal(size=(2, N))
    if scenario == "four outliers":
        nearest = np.argsort(np.hypot(data["x"] - data["x"][0], data["y"] - data["y"][0]))[:4]
        data["z"][nearest] += rng.uniform(6, 8, 4)
    return {**data, "u": u, "v": v, "w": data["z"] + (u + v) / 2, "t": data["z"] + u}


def outcome(scenario: str, seed: int) -> str:
    options = {"holdout": 4, "splits": 96, "scores": "log_score", **SCENARIOS[scenario]}
    best, other = jaxgeo.cv(simulate(scenario, seed), seed=seed, **options)["comparison"]
    found = f"{best['model']} {'wins' if other['worse'] else 'leads'}"
    print(scenario, seed, found, file=sys.stderr, flush=True)
    return found


def run(replicates: int = 100, *names: str) -> dict[str, Any]:
    """Scenarios with glg, which cost far more, get half as many replicates."""
    keep_compilations()
    warnings.simplefilter("ignore", jaxgeo.JaxgeoWarning)
    counts = {
        name: replicates // (1 + (options is WITH_GLG)) for name, options in SCENARIOS.items()
    }
    return {
        name: Counter(outcome(name, seed) for seed in range(count))
        for name, count in counts.items()
        if name in (names or SCENARIOS)
    }


if __name__ == "__main__":
    print(json.dumps(run(*map(int, sys.argv[1:2]), *sys.argv[2:]), indent=2))
