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
import pandas as pd

from benchmarks.measure import SWISS, field, survey_path, whole_process, write_table
from benchmarks.released import beside
from benchmarks.yardstick import log_scores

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


def _log_scores(result: Any) -> np.ndarray:
    return np.array(next(iter(result["models"].values()))["scores"]["log_score"]["per_split"])


def _cv(*arguments: Any, check: tuple[Any, ...] = (), every: int = 1) -> dict[str, Any]:
    """`check` holds the sites, design and response, for the yardstick to score some splits."""
    figures, *results = beside(["cv", *map(str, arguments)])
    if not figures["released_finished"]:
        return figures | {"results": [_summary(results[0])]}
    gaps = np.abs(np.subtract(*map(_log_scores, results)))
    figures |= {"results": list(map(_summary, results)), "gaps": list(np.quantile(gaps, [0.9, 1]))}
    if check:
        exact = log_scores(*check, results[0]["splits"][::every])
        figures["largest_errors"] = [abs(_log_scores(r)[::every] - exact).max() for r in results]
    return figures


def _constant_mean(table: Any, response: str) -> tuple[np.ndarray, ...]:
    return np.c_[table["x"], table["y"]], np.ones((len(table["x"]), 1)), np.array(table[response])


def blocks(_: Path) -> dict[str, Any]:
    table = pd.read_csv(file := SWISS.with_name("meuse.csv"))
    classes = pd.get_dummies(table[["ffreq", "soil"]].astype(str), drop_first=True)
    points, ones, zinc = _constant_mean(table, "zinc")
    check, formula = (points, np.c_[ones, classes], np.log(zinc)), "log(zinc) ~ C(ffreq) + C(soil)"
    return _cv(file, formula, *GAUSSIAN, "--split-prior", "block", check=check, every=5)


def joker(_: Path) -> dict[str, Any]:
    check = _constant_mean(pd.read_csv(file := survey_path("sic2004")), "joker")
    return _cv(file, "joker", *GAUSSIAN, "--splits", 500, check=check, every=5)


def exact(folder: Path) -> dict[str, Any]:
    file, options = write_table(folder, table := field(1000)), ("--approximation", "exact")
    check = _constant_mean(table, "z")
    return _cv(file, "z", *GAUSSIAN, "--splits", 200, *options, check=check, every=10)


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
