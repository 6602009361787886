"""The error that `cv` expects over some test sites, beside the error found there.

`python -m benchmarks.expected_error TRAINING TEST RESPONSE`. The expectation sees only the test
sites' coordinates.
"""

import json
import sys
import warnings
from typing import Any

import numpy as np

import jaxgeo
from jaxgeo.runtime.cache import keep_compilations

MODELS = ("gaussian", "random-forest", "idw", "mean")


def run(training: str, test: str, response: str) -> dict[str, Any]:
    keep_compilations()
    warnings.simplefilter("ignore", jaxgeo.JaxgeoWarning)
    observed, figures = jaxgeo.read_table(test).numbers(response), {}
    for model in MODELS:
        result = jaxgeo.cv(
            training, response, models=model, split_prior="knndm", at=test, scores="log_score"
        )
        errors = jaxgeo.krige(training, cv=result, at=test).to_frame()["mean"] - observed
        found = {"rmse": np.sqrt((errors**2).mean()), "mae": errors.abs().mean()}
        figures[model] = {"expected": result["models"][model]["map"], "found": found}
    return figures


if __name__ == "__main__":
    print(json.dumps(run(*sys.argv[1:]), indent=2))
