"""Default `jaxgeo krige` on the land-surface temperatures of Heaton et al. (2019), beside GPBoost.

Run `python -m benchmarks.heaton TRAIN TEST [FORMULA OPTION...]`. Both files have the columns lon,
lat and temp; they have no stated licence, and are not part of the project. GPBoost is run if it is
installed, with Vecchia's approximation, an exponential covariance and a constant mean.
"""

import json
import sys
import time
from contextlib import redirect_stdout
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

from benchmarks.measure import whole_process


def accuracy(observed: Any, mean: Any, variance: Any) -> dict[str, float]:
    """CRPS and coverage take each predictive as normal, as the competition did."""
    error, sd = np.asarray(observed) - np.asarray(mean), np.sqrt(np.asarray(variance))
    z = error / sd
    return {
        "rmse": np.sqrt(np.mean(error**2)),
        "crps": np.mean(sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)),
        "coverage": np.mean(np.abs(z) < norm.ppf(0.975)),
    }


def with_jaxgeo(train: str, test: str, options: list[str]) -> dict[str, float]:
    targets = pd.read_csv(test)
    with TemporaryDirectory() as folder:
        at = str(Path(folder, "targets.csv"))
        targets[["lon", "lat"]].to_csv(at, index=False)
        cost, result = whole_process(["krige", train, *(options or ["temp"]), "--at", at])
    found = result["predictions"]
    return cost | accuracy(targets["temp"], found["mean"], found["variance"])


def with_gpboost(train: str, test: str) -> dict[str, float]:
    import gpboost

    start, cpu = time.perf_counter(), time.process_time()
    data, targets = (pd.read_csv(path)[["lon", "lat", "temp"]].to_numpy() for path in (train, test))
    model = gpboost.GPModel(gp_coords=data[:, :2], cov_function="exponential", gp_approx="vecchia")
    model.fit(y=data[:, 2], X=np.ones((len(data), 1)))
    found = model.predict(
        gp_coords_pred=targets[:, :2], X_pred=np.ones((len(targets), 1)), predict_var=True
    )
    cost = {"seconds": time.perf_counter() - start, "cpu_seconds": time.process_time() - cpu}
    return cost | accuracy(targets[:, 2], found["mu"], found["var"])


def run(train: str, test: str, *options: str) -> dict[str, Any]:
    figures: dict[str, Any] = {"jaxgeo": with_jaxgeo(train, test, list(options))}
    if find_spec("gpboost"):
        with redirect_stdout(sys.stderr):
            figures["gpboost"] = with_gpboost(train, test)
        figures["speed_up"] = figures["gpboost"]["seconds"] / figures["jaxgeo"]["seconds"]
    return figures


if __name__ == "__main__":
    print(json.dumps(run(*sys.argv[1:]), indent=2))
