from functools import partial

import jax
import numpy as np
import pytest
from scipy import stats

from jaxgeo.core.models.interface import Split
from jaxgeo.core.numerics.batching import stack, take
from jaxgeo.engine.sampling.targets import refits
from tests import plain
from tests.support import jit

NAMES = ("gaussian", "student-t", "glg")
CASES = [*((name, None) for name in NAMES), ("gaussian", plain.N - 1)]


@pytest.mark.parametrize(("name", "neighbours"), CASES)
def test_log_likelihood_matches_scipy_under_jit_vmap_and_grad(name, neighbours):
    model, rng = plain.small_model(name, neighbours), np.random.default_rng(1)
    draws, rows = [plain.random_params(rng, name) for _ in range(3)], np.arange(plain.N)
    values, slopes = jit(jax.vmap(jax.value_and_grad(model.log_likelihood)))(stack(draws))
    np.testing.assert_allclose(values, [plain.log_likelihood(draw, rows) for draw in draws])
    for key in ("sill", "range", "nugget"):
        up, down = (
            plain.log_likelihood({**draws[0], key: draws[0][key] + h}, rows) for h in (1e-6, -1e-6)
        )
        assert slopes[key][0] == pytest.approx((up - down) / 2e-6, abs=1e-6)


@pytest.mark.parametrize(("name", "neighbours"), CASES)
def test_target_is_the_tempered_posterior_times_the_jacobian(name, neighbours):
    model, rng = plain.small_model(name, neighbours), np.random.default_rng(2)
    split = Split(
        np.array([[0, 9, 3, 5]]), np.array([[0, 1, 1, 1]], bool), np.array([[0, 0, 1, 1]], bool)
    )
    target = model.target(take(refits(model.locate(split), plain.N - 1, 0.3), 0))
    train, size = np.delete(np.arange(plain.N), [9, 3, 5]), model.starts().shape[1]
    point, slope = jit(lambda x: target(x)), jit(jax.grad(lambda x: target(x).log_density))

    def differences(function, x):
        return np.array([(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(size)])

    def flat(x):
        return np.concatenate(list(map(np.ravel, point(x).params.values())))

    constants = []
    for x in rng.normal(0, 0.5, (3, size)):
        params = jax.tree.map(np.asarray, point(x).params)
        expected = 0.7 * plain.log_likelihood(params, train)
        expected += 0.3 * plain.log_likelihood(params, np.r_[train, 3, 5])
        expected += jit(partial(type(model).log_prior))(model, params)
        constants.append(
            point(x).log_density - expected - np.linalg.slogdet(differences(flat, x))[1]
        )
    assert np.ptp(constants) < 1e-6
    np.testing.assert_allclose(slope(x), differences(lambda x: point(x).log_density, x), atol=1e-6)


@pytest.mark.parametrize(("name", "neighbours"), CASES)
def test_simulations_have_the_models_distribution(name, neighbours):
    model, params = (
        plain.small_model(name, neighbours),
        plain.random_params(np.random.default_rng(3), name),
    )
    keys = jax.random.split(jax.random.key(0), 4000)
    residuals = (
        jit(jax.vmap(lambda key: model.simulate(key, params)))(keys) - plain.DESIGN @ params["beta"]
    )
    squares = (residuals * np.linalg.solve(plain.covariance(params), residuals.T).T).sum(1)
    law = stats.f(plain.N, params["df"], scale=plain.N) if "df" in params else stats.chi2(plain.N)
    assert stats.kstest(squares, law.cdf).pvalue > 1e-3


def test_glg_simulation_draws_its_own_mixing_field():
    params = plain.random_params(np.random.default_rng(3), "glg")
    del params["log_delta"]
    model, keys = plain.small_model("glg"), jax.random.split(jax.random.key(0), 20000)
    draws = jit(jax.vmap(lambda key: model.simulate(key, params)))(keys)
    variance = params["sill"] * np.exp(params["mixing"]) + params["nugget"]
    assert np.asarray(draws).var(0).mean() == pytest.approx(variance, rel=0.03)
