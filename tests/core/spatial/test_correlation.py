import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import k1

from jaxgeo.core.spatial.correlation import FAMILIES, Correlation
from jaxgeo.core.spatial.distance import EARTH_RADIUS_KM, globe_points

A, B = np.random.default_rng(0).uniform(0, 5, size=(2, 12, 2))
FORMULAS = {
    "exponential": lambda u: np.exp(-u),
    "gaussian": lambda u: np.exp(-(u**2)),
    "spherical": lambda u: np.where(u < 1, 1 - 1.5 * u + 0.5 * u**3, 0),
    "matern": lambda u: u * k1(u),
    "cauchy": lambda u: 1 / (1 + u**1.5),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_families_follow_their_formulas(family):
    matrix = jax.jit(Correlation.matrix)(
        Correlation(family), A, B, {"range": 2.0, "smoothness": 1.0}
    )
    np.testing.assert_allclose(matrix, FORMULAS[family](cdist(A, B) / 2), atol=1e-12)


@pytest.mark.parametrize("family", FAMILIES)
def test_gradients_survive_coincident_sites(family):
    correlation = Correlation(family, anisotropic=True)
    params = {"range": 2.0, "smoothness": 0.7, "angle": 30.0, "ratio": 0.5}
    gradient = jax.jit(jax.grad(lambda p: correlation.matrix(A, A, p).sum()))(params)
    assert all(np.isfinite(gradient[name]) and gradient[name] for name in correlation.parameters)


def test_the_longest_range_lies_clockwise_from_north():
    angle = np.radians(30)
    along, across = [np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]
    params = {"range": 2.0, "angle": 30.0, "ratio": 0.25}
    values = Correlation(anisotropic=True)(np.array([along, across]), params)
    np.testing.assert_allclose(values, np.exp([-0.5, -2]))


@pytest.mark.parametrize("family", FAMILIES)
def test_matrices_on_the_globe_are_positive_definite(family):
    points = globe_points(np.random.default_rng(0).uniform([-180, -90], [180, 90], (80, 2)))
    correlation = Correlation(family, radius=EARTH_RADIUS_KM)
    matrix = jax.jit(Correlation.matrix)(
        correlation, points, points, {"range": 15000.0, "smoothness": 3.0}
    )
    assert np.linalg.eigvalsh(matrix).min() > -1e-11
