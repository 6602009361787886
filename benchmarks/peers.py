"""On the Swiss data: our own MC, and the paper's SIR, which factorises for each draw and split."""

import json
import sys
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

import jaxgeo
from benchmarks.measure import SWISS
from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.common.posterior import Bayes, build_model
from jaxgeo.analyses.cv.method import DEFAULT_SCORES, make_method
from jaxgeo.analyses.cv.splitting import make_splits
from jaxgeo.core.estimators.reducer import Reduction
from jaxgeo.core.numerics.batching import take
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.dataset.prepare import prepare
from jaxgeo.engine.sampling.sample import sample
from jaxgeo.engine.sampling.targets import whole_data
from jaxgeo.engine.validation.reweight import score_splits
from jaxgeo.engine.validation.scored_sets import ScoredSets


def kernels(splits: int = 1000, refactorised: int = 64) -> dict[str, Any]:
    """Seconds to score all the splits from the same draws; the slow way is scaled from a few."""
    with analysis():
        dataset, bayes = prepare(SWISS, "rainfall"), Bayes.of(100, ["gaussian"], priors="paper")
        model, _ = build_model("gaussian", dataset, Correlation(), {}, bayes)
        made, rng = make_splits(dataset, holdout=10, splits=splits)[0], np.random.default_rng(0)
        method = make_method(
            made, dataset.y, bayes.sampling, estimator="sir", scores=DEFAULT_SCORES
        )
        sets, reduction = ScoredSets.of(made), Reduction(method.scores, 40)
        (chains,) = sample(model, whole_data(model, sets.alpha), bayes.sampling, [rng])
        seconds, values = {}, []
        for name, count, shared in (("shared", splits, True), ("fresh", refactorised, False)):
            request = replace(sets.request(), shared=shared)
            for some in (16, count):
                started, slots = time.perf_counter(), take(sets.slots, slice(some))
                found = score_splits(
                    model, chains.draws, sets.alpha, slots, request, reduction, rng
                )
            seconds[name] = (time.perf_counter() - started) * splits / count
            values.append(found.values[:refactorised])
    return {**seconds, "largest_relative_gap": float(np.abs(values[0] / values[1] - 1).max())}


def _cost(seed: int) -> dict[str, Any]:
    options = {"priors": "paper", "holdout": 10, "splits": 1000, "seed": seed}
    cheap = jaxgeo.cost(SWISS, "rainfall", models="gaussian,student-t", mc_splits=16, **options)
    glg = jaxgeo.cost(SWISS, "rainfall", models="glg", mc_splits=4, **options)
    print(seed, cheap["models"], glg["models"], file=sys.stderr, flush=True)
    return cheap["models"] | glg["models"]


def run(seeds: int = 3) -> dict[str, Any]:
    """Several seeds, since the number of repairs varies much between them."""
    warnings.simplefilter("ignore", jaxgeo.JaxgeoWarning)
    return {"kernels": kernels(), "cost": [_cost(seed) for seed in range(seeds)]}


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
