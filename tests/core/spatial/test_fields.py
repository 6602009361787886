import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import kv

from jaxgeo.core.spatial.correlation import FAMILIES, Correlation
from jaxgeo.core.spatial.fields import colour, extend_field, simulate_field

SHAPES = {
    "exponential": lambda u: np.exp(-u),
    "gaussian": lambda u: np.exp(-(u**2)),
    "spherical": lambda u: (1 - 1.5 * u + 0.5 * u**3) * (u < 1),
    "matern": lambda u: (u + 1e-30) * kv(1, u + 1e-30),
    "cauchy": lambda u: 1 / (1 + u**1.5),
}


def covariance_errors(family, reach, n, **options):
    """The map from noise to field is linear, so its covariance is known without sampling."""
    points = np.random.default_rng(0).random((n, 2))
    correlation = Correlation(family, 1.0 if family == "matern" else None)
    some = slice(None, None, -max(1, n // 500))
    factor = colour(np.eye(n), points, correlation, {"range": reach}, **options)[some]
    return factor @ factor.T - SHAPES[family](cdist(points[some], points[some]) / reach)


@pytest.mark.parametrize("family", FAMILIES)
def test_small_fields_are_exact(family):
    assert np.abs(covariance_errors(family, 0.3, 50)).max() < 2e-8


@pytest.mark.parametrize("family", FAMILIES)
def test_sequential_draws_keep_the_covariance(family):
    errors = covariance_errors(family, 0.1, 1000, exact=64)
    assert np.sqrt(np.mean(errors**2)) < 0.01
    assert np.abs(errors).max() < 0.1


@pytest.mark.long
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("reach", [0.02, 0.1, 0.5])
def test_the_documented_error(family, reach):
    errors = covariance_errors(family, reach, 6000)
    print(family, reach, np.sqrt(np.mean(errors**2)), np.abs(errors).max())
    assert np.sqrt(np.mean(errors**2)) < 0.005
    assert np.abs(errors).max() < 0.1


@pytest.mark.long
@pytest.mark.parametrize("family", FAMILIES)
def test_a_hundred_thousand_sites_have_the_right_variogram(family):
    points = np.random.default_rng(0).random((100_000, 2))
    correlation = Correlation(family, 1.0 if family == "matern" else None)
    fields = simulate_field(0, points, correlation, {"range": 0.02}, (20,))
    lags, others = KDTree(points).query(points[:20_000], k=[2, 30, 300])
    gamma = np.mean((fields[:, :20_000, None] - fields[:, others]) ** 2, axis=(0, 1)) / 2
    assert gamma == pytest.approx(1 - SHAPES[family](lags / 0.02).mean(axis=0), rel=0.03)


def test_values_come_back_in_the_order_of_the_sites():
    points = np.array([[0.9, 0], [0, 0], [0.5, 0.2], [0, 0], [0.1, 0]])
    fields = simulate_field(0, points, Correlation(), {"range": 0.5}, (40_000,))
    assert np.array_equal(fields[:, 1], fields[:, 3])
    assert np.cov(fields.T) == pytest.approx(np.exp(-cdist(points, points) / 0.5), abs=0.03)


def test_an_extension_follows_the_known_values():
    rng = np.random.default_rng(0)
    known, points = rng.random((400, 2)), rng.normal(0.5, 0.05, (600, 2))
    smooth = Correlation("gaussian"), {"range": 0.5}
    whole = simulate_field(0, np.vstack([known, points]), *smooth)
    assert extend_field(1, known, whole[:400], points, *smooth) == pytest.approx(
        whole[400:], abs=2e-3
    )
