import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxgeo.core.models.build import make_covariance, make_model
from jaxgeo.core.models.registry import PAPER_MODELS
from jaxgeo.core.models.scales import Scales
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.engine.diagnostics import rules
from jaxgeo.engine.diagnostics.residuals import standardised_residuals
from tests.engine.diagnostics.exact import NUGGET, RANGE, SILL, distances, field

N, COUNT = 6, 3000
SITES = field(N, seed=2)


def simulate(name, rng):
    """Many responses, and the parameters behind each."""
    correlations = np.exp(-distances(SITES) / RANGE)
    signal, mixer = rng.multivariate_normal(np.zeros(N), correlations, (2, COUNT))
    truth = {"sill": SILL, "range": RANGE, "nugget": NUGGET}
    truth |= {"student-t": {"df": 3.0}, "glg": {"mixing": 1.5}}.get(name, {})
    truth = {key: np.full(COUNT, value) for key, value in truth.items()}
    if name == "glg":
        truth["log_delta"] = np.sqrt(1.5) * mixer - 0.75
        signal *= np.exp(-truth["log_delta"] / 2)
    y = np.sqrt(SILL) * signal + np.sqrt(NUGGET) * rng.normal(size=(COUNT, N))
    return y / np.sqrt(rng.chisquare(3, (COUNT, 1)) / 3) if name == "student-t" else y, truth


def residuals(name, order):
    """With a response of zero and the identity for a design, β = −y carries each data set."""
    y, truth = simulate(name, np.random.default_rng(0))
    draws = {key: a[:, order] if a.ndim > 1 else a for key, a in {**truth, "beta": -y}.items()}
    scales = Scales(1.0, 1.0, np.zeros(N), np.eye(N))
    covariance = make_covariance(np.c_[SITES["x"], SITES["y"]][order], Correlation(), scales)
    model = make_model(name, np.zeros(N), np.eye(N), covariance, scales)
    return standardised_residuals(model, draws, np.random.default_rng(1))


@pytest.mark.parametrize("name", PAPER_MODELS)
def test_residuals_at_the_true_parameters_are_independent_standard_normals(name):
    found = residuals(name, np.arange(N))
    assert stats.kstest(found.ravel(), "norm").pvalue > 0.001
    assert stats.kstest((found**2).sum(1), stats.chi2(N).cdf).pvalue > 0.001
    assert_allclose(np.cov(found.T), np.eye(N), atol=0.1)


@pytest.mark.parametrize("name", PAPER_MODELS)
def test_reordering_the_rows_only_reorders_the_residuals(name):
    order = np.array([3, 0, 5, 1, 4, 2])
    assert_allclose(residuals(name, order), residuals(name, np.arange(N))[:, order], atol=1e-9)


def test_the_default_threshold_is_passed_by_one_data_set_in_twenty():
    limit = rules.thresholds(30)["p_outlier"]
    assert (1 - 2 * stats.norm.sf(limit)) ** 30 == pytest.approx(0.95)


def test_grades_of_evidence():
    grades = rules.evidence(np.array([0, 0.099, 0.1, 0.299, 0.3, 5]))
    assert grades.tolist() == ["strong"] * 2 + ["substantial"] * 2 + ["none"] * 2


def test_the_suggested_size_ends_where_the_curve_first_passes_the_limit():
    assert rules.affordable_size(np.array([0.1, 0.4, 0.6, 0.45])) == 2
    assert rules.affordable_size(np.array([0.7, 0.1])) == 0
