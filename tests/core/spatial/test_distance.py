import jax
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from jaxgeo.core.spatial.distance import EARTH_RADIUS_KM, arc, globe_points, length, median_distance

DEGREE = np.pi * EARTH_RADIUS_KM / 180


@pytest.mark.parametrize(
    ("a", "b", "degrees"),
    [
        ((179.5, 0), (-179.5, 0), 1),
        ((10, 20), (10, 50), 30),
        ((0, 89), (180, 89), 2),
        ((0, 0), (180, 0), 180),
    ],
)
def test_great_circles(a, b, degrees):
    points = globe_points(np.array([a, b], float))
    distance = arc(length(points[0] - points[1]), EARTH_RADIUS_KM)
    assert distance == pytest.approx(degrees * DEGREE)
    assert median_distance(points, EARTH_RADIUS_KM) == pytest.approx(degrees * DEGREE)


def test_arcs_match_the_arcsine_at_every_scale():
    chords = np.r_[np.geomspace(1e-9, 2, 500), np.linspace(0, 2, 500)]
    np.testing.assert_allclose(arc(chords, 1.0), 2 * np.arcsin(chords / 2), rtol=1e-14)


def test_length_has_a_gradient_at_zero():
    np.testing.assert_array_equal(jax.grad(length)(np.zeros(2)), 0)
    np.testing.assert_allclose(jax.grad(length)(np.array([3.0, 4.0])), [0.6, 0.8])


def test_the_sampled_median_is_near_the_exact_one():
    points = np.random.default_rng(1).normal(size=(4100, 2))
    assert median_distance(points) == pytest.approx(np.median(pdist(points)), rel=3e-3)
