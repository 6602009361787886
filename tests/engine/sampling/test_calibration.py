import numpy as np
import pytest
from scipy.spatial.distance import cdist

from jaxgeo.core.models.build import make_covariance, make_model
from jaxgeo.core.models.registry import MODELS, PAPER_MODELS
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.engine.sampling.chains import Sampling
from jaxgeo.engine.sampling.sample import sample
from jaxgeo.engine.sampling.targets import whole_data
from tests.calibration import (
    KEPT,
    LEVEL,
    assert_uniform,
    draw_scaled_prior,
    ranks_of,
    uniformity,
    unit_scales,
)

N = 10


def simulate(rng, name, points, design):
    truth = draw_scaled_prior(rng, (*MODELS[name].scalars, "range"), 2)
    correlations = np.exp(-cdist(points, points) / truth["range"])
    signal = np.sqrt(truth["sill"]) * rng.multivariate_normal(np.zeros(N), correlations)
    if name == "glg":
        mean = np.full(N, -truth["mixing"] / 2)
        truth["log_delta"] = rng.multivariate_normal(mean, truth["mixing"] * correlations)
        signal *= np.exp(-truth["log_delta"] / 2)
    residual = signal + rng.normal(0, np.sqrt(truth["nugget"]), N)
    if name == "student-t":
        residual /= np.sqrt(rng.chisquare(truth["df"]) / truth["df"])
    return truth, design @ truth["beta"] + residual


@pytest.mark.long
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("sampler", ["auto", "nuts", "rwmh"])
@pytest.mark.parametrize("name", PAPER_MODELS)
def test_ranks_of_the_truth_are_uniform(name, sampler):
    rng, scales = np.random.default_rng(0), unit_scales(2)
    points, design = rng.random((N, 2)), np.c_[np.ones(N), rng.normal(size=N)]
    covariance, ranks = make_covariance(points, Correlation(), scales), []
    for _ in range(300):
        truth, y = simulate(rng, name, points, design)
        model = make_model(name, y, design, covariance, scales)
        (chains,) = sample(model, whole_data(model), Sampling(sampler, 2, 250), rng.spawn(1))
        ranks.append(ranks_of(truth, chains))
    assert_uniform(ranks)


@pytest.mark.parametrize(("shift", "spread"), [(0.4, 1), (0, 0.7)])
def test_the_check_notices_a_wrong_posterior(shift, spread):
    rng = np.random.default_rng(0)
    draws = rng.normal(shift, spread, (300, KEPT))
    ranks = [{"x": rank} for rank in (draws < rng.normal(size=(300, 1))).sum(1)]
    assert uniformity(ranks)["x"] < LEVEL
