"""Is the verdict calibrated, and is the error that `cv` expects that of the map?

`python -m benchmarks.calibration [REPLICATES] [SEED]` prints the rates. The splits, `se_data`, the
verdict and the expected error are the package's own; the model is that of `known_field`.

The response is an exponential field of range 0.2, noise of sd 0.3, and covariates of variance 1:
white noise if `rough`, and Matérn fields if `smooth`. Each candidate knows one covariate. It is one
of two or four that matter equally, or else the first candidate's matters, with a coefficient of 1
or 3, and the second's does not.
"""

import json
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.known_field import GRID, MAP, Kriged, Model, fields, survey
from jaxgeo import JaxgeoWarning
from jaxgeo.analyses.cv.errors import Layout
from jaxgeo.analyses.cv.region import read_region
from jaxgeo.analyses.cv.splitting import make_splits
from jaxgeo.core.estimators.averages import Series
from jaxgeo.dataset.prepare import prepare_sites
from jaxgeo.engine.validation.comparison import Contender, Standing, compare

SIZES, PRIORS = (40, 150), ("loo", "nndm", "knndm")
FIRST_COLUMN = {"rough": 1, "smooth": 9}  # of four covariates and then four responses
CONTESTS = {"two equal": (4, 2), "four equal": (5, 4), "unequal": (6, 2), "very unequal": (7, 2)}
"""The response of each, and its number of candidates."""
CANDIDATES = [
    (covariates, contest, index)
    for covariates, contest in product(FIRST_COLUMN, CONTESTS)
    for index in range(CONTESTS[contest][1])
]


def columns(rng: np.random.Generator) -> np.ndarray:
    z = fields(rng, 1, 0.2, smooth=False)[0] + 0.3 * rng.normal(size=len(GRID))
    made = [np.ones(len(GRID))]
    for u in (rng.normal(size=(4, len(GRID))), fields(rng, 4, 0.15, smooth=True)):
        made += [*u, z + u[0] + u[1], z + u.sum(0), z + u[0], z + 3 * u[0]]
    return np.transpose(made)


def losses(kriged: Kriged) -> dict[tuple[str, str, str], list[np.ndarray]]:
    """For each score, kind of covariate and contest: every candidate's loss at each prediction."""
    found = defaultdict(list)
    for covariates, contest, index in CANDIDATES:
        first = FIRST_COLUMN[covariates]
        error, log_score = kriged.predict(first + index, first + CONTESTS[contest][0])
        found["site_log_score", covariates, contest].append(log_score)
        found["mse", covariates, contest].append(error**2)
    return found


def standings(layout: Layout, score: str, found: list[np.ndarray]) -> list[Standing]:
    n = len(found[0])
    contenders = {
        str(index): Contender(Series(each, np.zeros((n, 2)), None), layout.totals(each))
        for index, each in enumerate(found)
    }
    return compare(contenders, score, np.full(n, 1 / n), layout.data_error)


def outcomes(
    layout: Layout, key: tuple[str, str, str], found: list[np.ndarray], truth: list[np.ndarray]
) -> Iterator[tuple[str, float]]:
    (score, _, contest), (_, *others) = key, standings(layout, key[0], found)
    if not (unequal := contest.endswith("unequal")):
        yield f"false winner, {contest}", any(other.worse for other in others)
    if contest == "four equal":
        return
    gaps, true_gap = found[1] - found[0], truth[1].mean() - truth[0].mean()
    miss, independent = abs(gaps.mean() - true_gap), gaps.std(ddof=1) / np.sqrt(len(gaps))
    yield f"coverage, {contest}", miss < 2 * others[0].se_data
    yield f"coverage as if independent, {contest}", miss < 2 * independent
    if unequal:
        yield f"power, {contest}", others[0].worse and others[0].model == "1"
        yield f"truly better, {contest}", true_gap > 0
        if (score, contest) == ("mse", "unequal"):
            weights, true = layout.bands.weights(layout.region.distances), truth[0].mean()
            yield "bias of the plain RMSE", np.sqrt(found[0].mean() / true) - 1
            yield "bias of the map's RMSE", np.sqrt(weights @ found[0] / true) - 1


def replicate(seed: int, number: int) -> Iterator[tuple[str, str, float]]:
    rng = np.random.default_rng([seed, number])
    table = columns(rng)
    for n, kind in product(SIZES, ("uniform", "clustered")):
        cells = survey(rng, n, clustered=kind == "clustered")
        sites = prepare_sites(dict(zip("xy", GRID[cells].T, strict=True)))
        model, region = Model(GRID[cells], table[cells]), read_region(sites, GRID[MAP], None)
        truth = losses(model.at(GRID[MAP], table[MAP]))
        for prior in PRIORS:
            splits = make_splits(sites, split_prior=prior, region=region, seed=number)[0]
            layout = Layout(sites, splits, region)
            for key, found in losses(model.held_out(splits)).items():
                for name, value in outcomes(layout, key, found, truth[key]):
                    yield f"{n} {kind}, {key[1]}, {prior}, {key[0]}", name, float(value)


def _listed(seed: int, number: int) -> list[tuple[str, str, float]]:
    warnings.simplefilter("ignore", JaxgeoWarning)
    with threadpool_limits(1):
        return list(replicate(seed, number))


def run(replicates: int = 300, seed: int = 2025) -> dict[str, dict[str, float]]:
    means: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for number, found in enumerate(pool.map(partial(_listed, seed), range(replicates)), 1):
            for cell, name, value in found:
                means[cell][name] += value / replicates
            print(f"{number} of {replicates}", file=sys.stderr, flush=True)
    return means


if __name__ == "__main__":
    print(json.dumps(run(*map(int, sys.argv[1:])), indent=2))
