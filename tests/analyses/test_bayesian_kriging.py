"""Against Gaussian algebra on whole joint matrices, integrated by quadrature or by weighting."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import jaxgeo
from jaxgeo import InputError
from tests.support import data_path

MEUSE = pd.read_csv(data_path("meuse.csv"))
FIX = {"sill": 0.6, "range": 400.0, "nugget": 0.05}
DATA = MEUSE[:36:3].assign(z=lambda table: np.log(table.zinc))
TARGETS = pd.DataFrame({"x": [181100, 181130, 180900, DATA.x[0]]})
TARGETS["y"] = [333000, 333000, 333400, DATA.y[0]]
N, M, Z = len(DATA), len(TARGETS), DATA.z.to_numpy()
POINTS = np.vstack([DATA[["x", "y"]], TARGETS])
DISTANCES = cdist(POINTS, POINTS)


def krige(formula="z", data=DATA, **options):
    return jaxgeo.krige(data, formula, **{"at": TARGETS, "priors": "paper", **options}).to_frame()


def exact_mixture(sigmas, prior=1.0):
    """Weights, means and covariances over candidate Σ, with β ~ N(0, 10⁴) integrated out."""
    sigmas = sigmas + 1e4
    data, cross = sigmas[:, :N, :N], sigmas[:, :N, N:]
    solved = np.linalg.solve(data, np.dstack([cross, np.broadcast_to(Z, (len(data), N))]))
    log_weights = -(np.linalg.slogdet(data)[1] + solved[..., -1] @ Z) / 2
    weights = prior * np.exp(log_weights - log_weights.max())
    covariances = sigmas[:, N:, N:] - cross.mT @ solved[..., :-1]
    return weights / weights.sum(), Z @ solved[..., :-1], covariances


def check(frame, weights, means, covariances):
    sds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    mean = weights @ means
    covariance = np.tensordot(weights, covariances, 1) + np.cov(means.T, aweights=weights, ddof=0)
    sd = np.sqrt(np.diag(covariance))

    def below(x):
        return weights @ stats.norm.cdf(np.asarray(x), means, sds)

    np.testing.assert_allclose((frame["mean"] - mean) / sd, 0, atol=0.04)
    np.testing.assert_allclose(frame["variance"], sd**2, rtol=0.06)
    np.testing.assert_allclose(below(frame["q0.025"]), 0.025, atol=0.005)
    np.testing.assert_allclose(below(frame["q0.975"]), 0.975, atol=0.005)
    np.testing.assert_allclose(frame["p_above_6"], 1 - below(6.0), atol=0.015)
    fields = frame.filter(regex="^simulation_").to_numpy()
    white = np.linalg.solve(np.linalg.cholesky(covariance), fields - mean[:, None])
    np.testing.assert_allclose(white @ white.T / fields.shape[1], np.eye(M), atol=0.2)


OPTIONS = {"exceed": 6, "simulations": 1500, "draws": 2000}
NOISE = 0.05 * np.eye(N + M)


def test_gaussian_with_an_unknown_range():
    ranges = np.linspace(1, 4000, 2000)
    prior = np.exp(-2.3 * ranges / np.median(DISTANCES[:N, :N][np.triu_indices(N, 1)]))
    exact = exact_mixture(0.6 * np.exp(-DISTANCES / ranges[:, None, None]) + NOISE, prior)
    check(krige(fix={"sill": 0.6, "nugget": 0.05}, **OPTIONS), *exact)


def test_student_t_is_a_scale_mixture():
    precisions = stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, 2, scale=1 / 2)
    sigma = 0.1 * np.exp(-DISTANCES / 400) + NOISE / 5
    fix = {"sill": 0.1, "range": 400, "nugget": 0.01, "df": 4}
    frame = krige(model="student-t", fix=fix, **OPTIONS)
    check(frame, *exact_mixture(sigma / precisions[:, None, None]))


def test_glg_integrates_the_mixing_field():
    correlations, mixing = np.exp(-DISTANCES / 400), 0.5
    log_delta = np.random.default_rng(0).multivariate_normal(
        np.full(N + M, -mixing / 2), mixing * correlations, 60_000
    )
    amplitude = np.exp(-log_delta / 2)
    exact = exact_mixture(0.6 * amplitude[:, None] * amplitude[..., None] * correlations + NOISE)
    check(krige(model="glg", fix=FIX | {"mixing": mixing}, **OPTIONS), *exact)


@pytest.mark.parametrize("options", [{"signal": True}, {"block": 200}, {"neighbours": 11}], ids=str)
def test_a_known_covariance_gives_classical_kriging(options):
    bayes = krige("log(zinc)", fix=FIX, **options)
    classical = krige("log(zinc)", fix=FIX, method="ml", **options)
    for column in ("mean", "variance", "original_mean", "original_median", "original_q0.975"):
        np.testing.assert_allclose(bayes[column][:-1], classical[column][:-1], rtol=0.03)


def test_a_data_site_gets_a_new_observation():
    observed, signal = krige(fix=FIX), krige(fix=FIX, signal=True)
    np.testing.assert_allclose(observed["variance"], signal["variance"] + FIX["nugget"])


def test_with_no_nugget_a_data_site_is_known():
    frame = krige(fix=FIX | {"nugget": 0}, simulations=2, exceed=[6, 7]).iloc[-1]
    np.testing.assert_allclose(frame[["mean", "q0.025", "q0.975", "simulation_1"]], Z[0], 1e-7)
    np.testing.assert_allclose(frame[["variance", "p_above_6", "p_above_7"]], [0, 1, 0], atol=1e-12)


def test_glg_has_no_blocks():
    with pytest.raises(InputError, match="no --block"):
        krige(model="glg", block=100)
