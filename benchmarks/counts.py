"""Counts by expectation propagation: beside the release, NUTS and GPBoost, and on 50,000 sites.

The surveys are not ours to ship. JAXGEO_FIELD_DATA names a folder that holds loaloa.csv (from the R
package PrevMap), rongelap.csv (geoRglm), gambia.csv (geoR), pcod.csv and yelloweye.csv (sdmTMB).
Name parts on the command line to run only those; `refits` and `released` are slow.
"""

import json
import sys
import tempfile
import time
from contextlib import redirect_stdout
from typing import Any

import numpy as np
from scipy import special, stats

from benchmarks.measure import field, survey_path, whole_process, write_table
from benchmarks.released import beside

DEPTH = "log(depth) + I(log(depth)**2)"
SURVEYS = {
    "loaloa": ["infected", "--models", "binomial", "--trials", "examined"],
    "rongelap": ["counts ~ offset(log(time))", "--models", "poisson"],
    "gambia": ["pos ~ age + netuse + treated + green + phc", "--models", "binomial"],
    "pcod": [f"present ~ {DEPTH}", "--models", "binomial", "--coords", "x,y"],
    "yelloweye": [
        f"catch_count ~ {DEPTH} + offset(log(hook_count))",
        *("--models", "negative-binomial", "--coords", "x,y"),
    ],
}


def cold(file: str, *arguments: str) -> tuple[dict[str, Any], dict[str, Any], list[list[int]]]:
    """The cost of a first run, its one model's entry, and its splits."""
    cost, result = whole_process(["cv", file, *arguments])
    (entry,) = result["models"].values()
    checks = {key: len(entry["diagnostics"][key]) for key in ("repaired", "unreliable")}
    score = entry["scores"]["log_score"]["estimate"]
    return {**cost, **checks, "log_score": score}, entry, result["splits"]


def surveys() -> dict[str, Any]:
    return {name: cold(survey_path(name), *arguments)[0] for name, arguments in SURVEYS.items()}


def released() -> dict[str, Any]:
    return {
        name: beside(["cv", survey_path(name), *SURVEYS[name], "--splits", "100"])[0]
        for name in ("loaloa", "rongelap")
    }


def refits() -> dict[str, Any]:
    found = {}
    for name in ("loaloa", "rongelap"):
        job, short = (survey_path(name), *SURVEYS[name]), ("--chains", "2", "--draws", "500")
        quick, slow = cold(*job)[1], cold(*job, "--splits", "5", "--estimator", "mc", *short)[1]
        ours, exact = (each["scores"]["log_score"]["per_split"][:5] for each in (quick, slow))
        found[name] = {
            "errors": np.subtract(ours, exact).tolist(),
            "refits_se": slow["diagnostics"]["log_score_se"],
            "flagged": quick["diagnostics"]["unreliable"],
        }
        print(name, found[name], file=sys.stderr, flush=True)
    return found


def _gpboost(name: str, folds: list[list[int]]) -> dict[str, float]:
    """A Vecchia–Laplace fit to each training set, and the mean log score of single rows."""
    import gpboost

    table, started = (
        np.genfromtxt(survey_path(name), delimiter=",", names=True),
        time.perf_counter(),
    )
    counts, depth = name == "yelloweye", stats.zscore(np.log(table["depth"]))
    y = table["catch_count" if counts else "present"]
    offset = np.log(table["hook_count"]) if counts else np.zeros(len(y))
    points, design = np.c_[table["x"], table["y"]], np.vander(depth, 3, increasing=True)
    (deviates, weights), scores = special.roots_hermitenorm(200), np.zeros(len(y))
    for held in folds:
        rest = np.setdiff1d(range(len(y)), held)
        model = gpboost.GPModel(
            gp_coords=points[rest],
            cov_function="exponential",
            gp_approx="vecchia",
            likelihood="negative_binomial" if counts else "bernoulli_logit",
        )
        model.fit(y=y[rest], X=design[rest], offset=offset[rest])
        latent = model.predict(
            X_pred=design[held], gp_coords_pred=points[held], predict_var=True,
            predict_response=False, offset=offset[rest], offset_pred=offset[held],
        )  # fmt: skip
        eta = latent["mu"] + np.sqrt(latent["var"]) * deviates[:, None]
        law = stats.bernoulli(special.expit(eta))
        if counts:
            shape = np.ravel(model.get_aux_pars())[0]
            law = stats.nbinom(shape, special.expit(np.log(shape) - eta))
        scores[held] = -np.log(weights @ law.pmf(y[held]) / weights.sum())
    return {"seconds": time.perf_counter() - started, "row_log_score": scores.mean()}


def peers() -> dict[str, Any]:
    found = {}
    for name in ("pcod", "yelloweye"):
        arguments = [*SURVEYS[name], "--split-prior", "kfold", "--folds", "10", "--splits", "10"]
        ours, entry, folds = cold(survey_path(name), *arguments)
        ours["row_log_score"] = np.mean(entry["sites"]["log_score"])
        with redirect_stdout(sys.stderr):  # GPBoost prints its warnings.
            found[name] = {"jaxgeo": ours, "gpboost": _gpboost(name, folds)}
    return found


def large() -> dict[str, Any]:
    sites = field(50_000)
    counts = np.random.default_rng(1).poisson(np.exp(0.5 + sites["z"]))
    with tempfile.TemporaryDirectory() as folder:
        return cold(write_table(folder, sites | {"z": counts}), "z", "--models", "poisson")[0]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (surveys, released, peers, large, refits)}
    print(json.dumps({name: parts[name]() for name in sys.argv[1:] or list(parts)[:-1]}, indent=2))
