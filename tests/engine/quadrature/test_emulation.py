import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from jaxgeo.core.estimators.integrand import whole_gram
from jaxgeo.core.models.build import make_covariance, make_model
from jaxgeo.core.models.emulated import Emulated
from jaxgeo.core.models.scales import Scales
from jaxgeo.core.numerics.batching import call, take
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.engine.quadrature import emulation
from jaxgeo.engine.sampling.chains import Sampling
from jaxgeo.engine.sampling.sample import sample
from jaxgeo.engine.sampling.targets import whole_data

N, SAMPLING = 320, Sampling(draws=500)
POINTS = np.random.default_rng(0).random((N, 2))
DESIGN = np.c_[np.ones(N), POINTS[:, 0]]


def model_of(sill, nugget, name="gaussian", fixed=None, anisotropic=False):
    sigma = sill * np.exp(-cdist(POINTS, POINTS) / 0.2) + nugget * np.eye(N)
    y = POINTS[:, 0] + np.linalg.cholesky(sigma) @ np.random.default_rng(1).normal(size=N)
    scales = Scales.of_data(y, DESIGN, POINTS)
    covariance = make_covariance(POINTS, Correlation(anisotropic=anisotropic), scales)
    return make_model(name, y, DESIGN, covariance, scales, fixed=fixed), scales


def draws_of(model):
    return sample(model, whole_data(model), SAMPLING, [np.random.default_rng(5)])[0].draws


@pytest.mark.parametrize(("sill", "nugget"), [(1, 0.2), (1, 0), (0, 1)])
def test_at_its_own_draws_it_has_the_dense_likelihood(sill, nugget):
    model, scales = model_of(sill, nugget)
    cheap = emulation.emulated(model, SAMPLING)
    assert isinstance(cheap.covariance, Emulated)
    draws, errors = draws_of(cheap), []
    for draw in (take(draws, index) for index in range(0, 2000, 100)):
        gram, signs = call(whole_gram, cheap, draw), np.append(-draw["beta"], 1)
        found = -(N * np.log(2 * np.pi) + gram.log_det + signs @ gram.matrix @ signs) / 2
        sigma = draw["sill"] * np.exp(-cdist(POINTS, POINTS) / scales.distance / draw["range"])
        sigma += draw["nugget"] * np.eye(N)
        errors.append(
            found - multivariate_normal.logpdf(model.y, model.design @ draw["beta"], sigma)
        )
    assert np.sqrt(np.mean(np.square(errors))) < 0.1


def test_an_interpolant_that_fails_its_check_is_not_used(monkeypatch):
    monkeypatch.setattr(emulation, "_TYPICAL_ERROR", 1e-9)
    model = model_of(1, 0.2)[0]
    assert emulation.emulated(model, SAMPLING) is model


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        {"sill": 1, "nugget": 0},
        {"sill": 1, "nugget": 0.2, "name": "student-t"},
        {"sill": 1, "nugget": 0.2, "fixed": {"nugget": 0.2}},
        {"sill": 1, "nugget": 0.2, "fixed": {"nugget": 0.2, "sill": 0.8, "range": 0.3}},
        {"sill": 1, "nugget": 0.2, "anisotropic": True},
    ],
    ids=str,
)
def test_its_posterior_is_that_of_the_model(options):
    model = model_of(**options)[0]
    cheap = emulation.emulated(model, SAMPLING)
    assert cheap is not model
    exact, found = draws_of(model), draws_of(cheap)
    for name in (name for name in exact if np.ptp(exact[name])):
        for level in (0.05, 0.5, 0.95):
            below = np.mean(found[name] < np.quantile(exact[name], level, axis=0), axis=0)
            assert below == pytest.approx(level, abs=4 * np.sqrt(level * (1 - level) * 2 / 500))
