"""What strata drawn from the response do to an estimate, beside k-means strata, which ignore it.

On simulated fields with no true boundary, each figure is a mean over replicates and its error:
the stratified MSPE over that of uniform splits; and the log of a stratum's leave-one-out squared
error over that at 1,000 fresh sites in it, by kriging with the true parameters.
"""

import json
import warnings

import numpy as np
from scipy.spatial.distance import cdist

import jaxgeo
from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.wombling.strata import wombling_strata
from jaxgeo.core.splits.strata import kmeans_strata
from jaxgeo.dataset.prepare import prepare

SITES, FRESH, STRATA, REPLICATES = 80, 1000, 3, 24


def replicate(seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    points = rng.random((SITES + FRESH, 2))
    distances = cdist(points, points)
    matrix = (1 + distances / 0.1) * np.exp(-distances / 0.1) + 0.1 * np.eye(len(points))
    z, fresh = np.split(np.linalg.cholesky(matrix) @ rng.normal(size=len(points)), [SITES])
    precision = np.linalg.inv(matrix[:SITES, :SITES])
    left_out = (precision @ z / np.diag(precision)) ** 2
    new = (fresh - matrix[SITES:, :SITES] @ precision @ z) ** 2
    nearest = distances[SITES:, :SITES].argmin(1)
    data = {"x": points[:SITES, 0], "y": points[:SITES, 1], "z": z}
    with analysis():
        rules = {"wombling": wombling_strata(prepare(data, "z"), STRATA)}
    rules["kmeans"] = kmeans_strata(points[:SITES], None, STRATA)
    options = {"models": "gaussian", "scores": "mspe", "splits": 300, "seed": seed}
    uniform = jaxgeo.cv(data, "z", holdout=6, **options)["models"]["gaussian"]["scores"]["mspe"]
    found = {}
    for name, strata in rules.items():
        table, labels = data | {"stratum": strata.labels}, strata.labels
        holdout = ",".join(map(str, np.minimum(strata.sizes - 1, 2).clip(1)))
        model = jaxgeo.cv(table, "z", strata="stratum", holdout=holdout, **options)["models"]
        estimate = model["gaussian"]["stratified"]["mspe"]["estimate"]
        ratios = [
            left_out[labels == k].mean() / new[labels[nearest] == k].mean() for k in range(STRATA)
        ]
        found[f"{name}: stratified over uniform"] = estimate / uniform["estimate"]
        found[f"{name}: log of stratum over fresh"] = np.log(ratios).mean()
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxgeo.JaxgeoWarning)
    runs = [replicate(seed) for seed in range(REPLICATES)]
    table = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    print(
        json.dumps({name: [a.mean(), a.std(ddof=1) / len(a) ** 0.5] for name, a in table.items()})
    )
