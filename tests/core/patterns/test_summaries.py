import numpy as np
import pytest
import shapely
from scipy.spatial.distance import pdist

from jaxgeo.core.patterns.envelopes import global_test, labelling_curves, pointwise_envelope
from jaxgeo.core.patterns.polygon import Polygon
from jaxgeo.core.patterns.summaries import Summaries
from jaxgeo.core.patterns.window import Rectangle

SQUARE = Rectangle(0, 1, 0, 1)


@pytest.mark.parametrize("correction", ["isotropic", "translation"])
def test_k_is_unbiased_in_a_concave_window(correction):
    window = Polygon(shapely.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]))
    rng, radii = np.random.default_rng(0), np.array([0.2, 0.5])
    summaries = Summaries(window, radii, correction)
    patterns = [window.sample(rng, 200) for _ in range(60)]
    k = np.array([summaries.ripley(p, window.boundary_distance(p)) for p in patterns])
    assert np.all(np.abs(k.mean(0) - np.pi * radii**2) < 4 * k.std(0) / np.sqrt(len(k)))


def test_batches_count_every_pair_once():
    n, radii = 2000, np.array([0.01, 0.6])
    points = SQUARE.sample(np.random.default_rng(0), n)
    exact = (pdist(points)[:, None] <= radii).mean(axis=0)
    assert Summaries(SQUARE, radii, "none")(points)["K"] == pytest.approx(exact, rel=1e-12)


def test_a_distance_equal_to_the_radius_counts_despite_rounding():
    curves = Summaries(SQUARE, np.array([0.1]), "none")(np.array([[0.7, 0.5], [0.8, 0.5]]))
    assert (curves["G"], curves["K"]) == (1, 1)


@pytest.mark.parametrize("scaled", [False, True])
def test_the_global_test_is_exact(scaled):
    """Whichever of 20 exchangeable curves is called the data, the p-values are 1/20 to 20/20."""
    curves = np.random.default_rng(0).standard_normal((20, 8)).cumsum(axis=1)
    p_values = [
        global_test(np.arange(8), curve, np.delete(curves, i, 0), scaled=scaled).p_value
        for i, curve in enumerate(curves)
    ]
    assert sorted(p_values) == pytest.approx(np.arange(1, 21) / 20)


def test_the_envelope_of_199_is_the_fifth_from_each_end():
    envelope = pointwise_envelope(np.arange(199.0, 0, -1)[:, None])
    assert (envelope["lower"], envelope["upper"]) == (5, 195)


def test_random_labels_on_clustered_points_are_rejected_at_the_nominal_rate():
    rng, radii = np.random.default_rng(0), np.linspace(0.03, 0.2, 6)
    points, summaries = rng.beta(4, 4, (50, 2)), Summaries(SQUARE, radii, "none")
    p_values = []
    for seed in range(150):
        curves = labelling_curves(seed, summaries, points, rng.permutation(50) < 20, 19)
        p_values.append(global_test(radii, *curves, scaled=True).p_value)
    assert np.mean(np.array(p_values) <= 0.25) == pytest.approx(0.25, abs=0.11)
