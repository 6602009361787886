"""Detection and false-alarm rates of each outlier diagnostic, on simulated data.

Run `python -m benchmarks.outlier_rates FILE`. Each analysis is appended to FILE as it ends, and
a second run resumes from there. The design is that of Lobo and Fonseca's outlier study, with new
sites for each data set. To keep it to minutes, chains are short and no site is refitted.
"""

import json
import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import jaxgeo
from jaxgeo.engine.diagnostics.rules import STRONG, SUBSTANTIAL

SITES, RANGE, BETA = 30, 0.61, (6.716, 2.7, -1.808)
RISES = {
    "clean": [],
    "weak": [(1, 3.5), (1, 3.5), (1, 2.5)],
    "moderate": [(1, 3.5)] * 6 + [(1, 2.5), (1, 6.5)],
}
"""For each raised site, the limits of its uniform rise, in standard deviations."""
MODELS: dict[str, dict[str, Any]] = {
    "gaussian": {"draws": 250},
    "student-t": {"draws": 250},
    "glg": {"chains": 2, "draws": 300},
}
COLUMNS = (
    *("flagged", "cpo_p", "concordance", "ratio_ordinate", "savage_dickey"),
    *("p_outlier", "p_outlier_2", "p_outlier_075"),
)
RULES = {
    "flagged": lambda s: s["flagged"] > 0,
    "cpo_p outside 0.025 to 0.975": lambda s: np.abs(s["cpo_p"] - 0.5) > 0.475,
    "concordance outside 0.025 to 0.975": lambda s: np.abs(s["concordance"] - 0.5) > 0.475,
    "ratio_ordinate < 0.01": lambda s: s["ratio_ordinate"] < 0.01,
    "p_outlier > 0.1": lambda s: s["p_outlier"] > 0.1,
    "p_outlier_2 > 0.5": lambda s: s["p_outlier_2"] > 0.5,
    "p_outlier_075 > 0.5": lambda s: s["p_outlier_075"] > 0.5,
    "savage_dickey < 0.1": lambda s: s["savage_dickey"] < STRONG,
    "savage_dickey < 0.3": lambda s: s["savage_dickey"] < SUBSTANTIAL,
}


def simulate(scenario: str, replicate: int) -> dict[str, np.ndarray]:
    """A Gaussian field with sill 1 and no nugget on the unit square; the first rows are raised."""
    rng = np.random.default_rng([replicate, list(RISES).index(scenario)])
    x, y = rng.uniform(size=(2, SITES))
    correlations = np.exp(-np.hypot(x[:, None] - x, y[:, None] - y) / RANGE)
    z = BETA[0] + BETA[1] * y + BETA[2] * x
    z += np.linalg.cholesky(correlations) @ rng.normal(size=SITES)
    z[: len(RISES[scenario])] += [rng.uniform(*limits) for limits in RISES[scenario]]
    return {"x": x, "y": y, "z": z}


def analyse(model: str, scenario: str, replicate: int) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=jaxgeo.JaxgeoWarning):
        options = {"model": model, "seed": replicate, "max_repairs": 0, **MODELS[model]}
        result = jaxgeo.outliers(simulate(scenario, replicate), "z ~ x + y", **options)
    sites = {column: result["sites"][column] for column in COLUMNS}
    return {"case": [model, scenario, replicate], **sites}


def rates(records: list[dict[str, Any]], raised: int) -> dict[str, Any]:
    """By each rule, the shares marked of the raised sites and of the others, and the share of
    data sets in which any of the others is marked."""
    sites = {column: np.array([each[column] for each in records], float) for column in COLUMNS}
    found: dict[str, Any] = {"data_sets": len(records)}
    for name, rule in RULES.items():
        if np.isfinite(sites[name.split()[0]]).all():
            hits, alarms = np.split(rule(sites), [raised], axis=1)
            found[name] = {
                "detection": hits.mean() if raised else None,
                "false_alarm": alarms.mean(),
                "any_false_alarm": alarms.any(1).mean(),
            }
    return found


def run(path: Path | None = None, replicates: int = 100) -> dict[str, Any]:
    path = path or Path(tempfile.mkdtemp()) / "outlier_rates.jsonl"
    path.touch()
    records = {tuple(each["case"]): each for each in map(json.loads, path.read_text().splitlines())}
    for scenario, model, replicate in product(RISES, MODELS, range(replicates)):
        if (case := (model, scenario, replicate)) not in records:
            records[case] = analyse(*case)
            with path.open("a") as file:
                print(json.dumps(records[case]), file=file)
    return {
        model: {
            scenario: rates([records[model, scenario, i] for i in range(replicates)], len(rises))
            for scenario, rises in RISES.items()
        }
        for model in MODELS
    }


if __name__ == "__main__":
    print(json.dumps(run(*map(Path, sys.argv[1:2])), indent=2))
