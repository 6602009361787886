"""Real jobs beside release 0.1.0. Name some on the command line to run only those.

`joker` needs sic2004.csv (the SIC2004 exercise, from the R package gstat) in the folder that
JAXGEO_FIELD_DATA names.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import SWISS, field, survey_path, whole_process, write_table
from benchmarks.released import beside

GAUSSIAN = ("--models", "gaussian")
STUDY = """format = 1
replicates = 200
scenarios.field = {n = 60, nugget = 0.2}
analyses.cv = {models = "gaussian", holdout = 5, splits = 100}
"""


def _summary(result: Any) -> dict[str, Any]:
    (entry,) = result["models"].values()
    counts = {key: len(entry["diagnostics"][key]) for key in ("repaired", "unreliable")}
    return {key: entry["scores"]["log_score"][key] for key in ("estimate", "se_mcmc")} | counts


def _cv(*arguments: Any) -> dict[str, Any]:
    figures, *results = beside(["cv", *map(str, arguments)])
    here, before = (next(iter(result["models"].values())) for result in results)
    gaps = np.abs(np.subtract(*(one["scores"]["log_score"]["per_split"] for one in (here, before))))
    found = {"results": list(map(_summary, results)), "gaps": np.quantile(gaps, [0.9, 1]).tolist()}
    return figures | found


def blocks(_: Path) -> dict[str, Any]:
    formula = "log(zinc) ~ C(ffreq) + C(soil)"
    return _cv(SWISS.with_name("meuse.csv"), formula, *GAUSSIAN, "--split-prior", "block")


def joker(_: Path) -> dict[str, Any]:
    return _cv(survey_path("sic2004"), "joker", *GAUSSIAN, "--splits", 500)


def exact(folder: Path) -> dict[str, Any]:
    file = write_table(folder, field(1000))
    return _cv(file, "z", *GAUSSIAN, "--splits", 200, "--approximation", "exact")


def study(folder: Path) -> dict[str, Any]:
    (config := folder / "study.toml").write_text(STUDY)
    figures, *results = beside(["study", str(config), "--out", str(folder / "out"), "--overwrite"])
    means = [[r["mean"] for r in one["summary"] if r["measure"] == "log_score"] for one in results]
    return figures | {"mean_log_scores": means, "cells": [one["cells"] for one in results]}


def glg(_: Path) -> dict[str, Any]:
    options = "--priors", "paper", "--holdout", 10, "--splits", 1000
    return _cv(SWISS, "rainfall", "--models", "glg", *options)


def glg_outlier(folder: Path) -> dict[str, Any]:
    table = dict(zip("xyz", np.loadtxt(SWISS, delimiter=",", skiprows=1).T[1:], strict=True))
    table["z"][50] += 1000
    return _cv(write_table(folder, table), "z", "--models", "glg", "--holdout", 10, "--splits", 100)


def glg_large(folder: Path) -> dict[str, Any]:
    """The release would take hours, so it is not run."""
    cost, result = whole_process(["cv", write_table(folder, field(1000)), "z", "--models", "glg"])
    return cost | _summary(result) | {"notices": result["notices"]}


if __name__ == "__main__":
    jobs = {j.__name__: j for j in (blocks, joker, exact, study, glg, glg_outlier, glg_large)}
    figures = {}
    for name in sys.argv[1:] or jobs:
        with tempfile.TemporaryDirectory() as folder:
            figures[name] = jobs[name](Path(folder))
        print(name, json.dumps(figures[name]), file=sys.stderr, flush=True)
    print(json.dumps(figures, indent=2))
