"""How the cost of reweighting grows with the sites, splits, holdout and draws, one at a time."""

import json
from typing import Any

from benchmarks.measure import warm

BASE = {"n": 100, "splits": 100, "holdout": 10, "draws": None}
CHEAP = {
    "n": (30, 300, 2000),
    "splits": (1000, 10_000),
    "holdout": (1, 40),
    "draws": (10_000,),
}
SWEEPS = {
    "gaussian": CHEAP,
    "student-t": {**CHEAP, "draws": ()},
    "glg": {"n": (30, 300), "splits": (1000, 10_000), "holdout": (1, 20)},
}


def run() -> dict[str, Any]:
    points = []
    for model, sweeps in SWEEPS.items():
        changes = [{}, *({name: value} for name, values in sweeps.items() for value in values)]
        points += [warm(**BASE | change, models=model, estimator="sir") for change in changes]
    return {"base": BASE, "points": points}


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
