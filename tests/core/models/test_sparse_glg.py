"""The Gaussian-log-Gaussian model under Vecchia's approximation, against the dense one."""

import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from jaxgeo.core.models.build import make_covariance, make_model
from jaxgeo.core.models.held_out import factorise_draws, predict_splits
from jaxgeo.core.models.interface import Request, Split
from jaxgeo.core.numerics.batching import call, take
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.engine.sampling.targets import refits
from tests.calibration import unit_scales

N, K = 150, 5
RNG = np.random.default_rng(0)
POINTS = RNG.random((N, 2))
R = np.exp(-cdist(POINTS, POINTS) / 0.2)
LOG_DELTA = np.linalg.cholesky(0.5 * R) @ RNG.normal(size=N) - 0.25
PARAMS = {"sill": 1.0, "range": 0.2, "nugget": 0.1, "mixing": 0.5, "log_delta": LOG_DELTA}
PARAMS["beta"] = np.zeros(1)
ROWS = RNG.permutation(N).reshape(-1, K).astype(np.int32)
SPLITS = Split(ROWS, ROWS >= 0, ROWS >= 0)


def covariance(log_delta):
    return R * np.exp(-(log_delta[:, None] + log_delta) / 2) + 0.1 * np.eye(N)


Y = np.linalg.cholesky(covariance(LOG_DELTA)) @ RNG.normal(size=N)


def model_of(neighbours):
    scales = unit_scales(1)
    spatial = make_covariance(POINTS, Correlation(), scales, neighbours)
    return make_model("glg", Y, np.ones((N, 1)), spatial, scales)


def completed(model, target, noise):
    return model.completion(target)(jax.tree.map(jax.numpy.asarray, PARAMS), noise)


def test_a_refit_has_nearly_the_dense_likelihood_of_its_training_rows():
    model, noise = model_of(16), np.random.default_rng(1).normal(size=N)
    params, gram = call(completed, model, take(refits(model.locate(SPLITS), N), 0), noise)
    log_delta = np.asarray(params["log_delta"])
    white = np.linalg.solve(np.linalg.cholesky(0.5 * R), log_delta + 0.25)
    assert white @ white == pytest.approx(noise @ noise, rel=0.02)
    exact = [
        multivariate_normal.logpdf(Y[rows], cov=covariance(log_delta)[np.ix_(rows, rows)])
        for rows in (np.delete(np.arange(N), ROWS[0]), np.arange(N))
    ]
    found = -(gram.size * np.log(2 * np.pi) + gram.log_det + gram.matrix[:, -1, -1]) / 2
    assert np.asarray(found) == pytest.approx(exact, abs=0.005 * N)
    assert np.diff(found) == pytest.approx(np.diff(exact), abs=0.1)


def test_held_out_densities_are_nearly_the_dense_ones():
    draws = jax.tree.map(lambda a: np.stack([a] * 64), PARAMS)
    keys, request = jax.random.key_data(jax.random.split(jax.random.key(0), 64)), Request(K, K, N)
    found = []
    for model in map(model_of, (None, 16)):
        factors = call(factorise_draws, model, draws, keys, request)
        held = call(predict_splits, model, factors, model.locate(SPLITS), np.float64(1), request)
        found.append(np.log(np.exp(held.log_scored).mean(1)))
    assert 0 < np.sqrt(np.mean(np.subtract(*found) ** 2)) < 0.05
