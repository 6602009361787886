"""Each process against its closed-form intensity and K function."""

import numpy as np
import pytest
import shapely
from scipy.integrate import quad
from scipy.spatial.distance import cdist, pdist
from scipy.stats import kstest

from jaxgeo import InputError, simulate_pattern

R = 0.1
DISC = np.pi * R**2
COX = {"sill": 0.8, "range": 0.5}
PROCESSES = {
    "poisson": ({}, DISC),
    "thomas": ({"cluster_size": 5, "scale": 0.06}, DISC + (1 - np.exp(-((R / 0.12) ** 2))) / 20),
    # Two points in a disc are within its radius with probability 1 - 3√3/4π.
    "matern-cluster": ({"cluster_size": 5, "scale": R}, DISC + (1 - 0.75 * 3**0.5 / np.pi) / 20),
}


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < 3.5 * np.std(values) / np.sqrt(len(values))


def draws(process, count, **options):
    return [simulate_pattern(process, seed=seed, **options) for seed in range(count)]


def assert_moments(patterns, k):
    """Pairs weighted for translation, over the known intensity squared, are unbiased for K."""

    def pairs(frame):
        across, up = pdist(frame[["x"]]), pdist(frame[["y"]])
        return 2 * np.sum((np.hypot(across, up) <= R) / ((1 - across) * (1 - up)))

    assert_mean(list(map(len, patterns)), 100)
    assert_mean([pairs(frame) / 100**2 for frame in patterns], k)


@pytest.mark.parametrize("process", PROCESSES)
def test_first_and_second_moments(process):
    options, k = PROCESSES[process]
    assert_moments(draws(process, 500, intensity=100, **options), k)


@pytest.mark.long
def test_moments_of_the_cox_process():
    k = quad(lambda r: 2 * np.pi * r * np.exp(0.8 * np.exp(-r / 0.5)), 0, R)[0]
    patterns = draws("log-gaussian-cox", 1000, intensity=100, **COX)
    assert_moments(patterns, k)
    # Seen from its points, the field's mean is the sill.
    assert_mean([frame.field.sum() / 100 for frame in patterns], 0.8)


def test_cox_sites_prefer_high_values_of_a_field_with_the_right_roughness():
    patterns = draws("log-gaussian-cox", 25, n=100, **COX)
    assert set(map(len, patterns)) == {100}
    ratios, slopes = [], []
    for frame in patterns:
        lags = cdist(*[frame[["x", "y"]]] * 2) + 9 * np.eye(100)
        steps = frame.field.to_numpy() - frame.field.to_numpy()[lags.argmin(axis=1)]
        ratios.append(np.mean(steps**2 / (1.6 * -np.expm1(-lags.min(axis=1) / 0.5))))
        slopes.append(np.corrcoef(frame.field, (lags < 0.15).sum(axis=1))[0, 1])
    assert_mean(ratios, 1)
    assert np.mean(slopes) > 0.3


def test_thinning_follows_the_surface():
    patterns = draws("poisson", 100, intensity=lambda x, y: 300 * x**2)
    assert_mean(list(map(len, patterns)), 100)
    fixed = simulate_pattern("poisson", intensity=lambda x, y: x**2, n=3000)
    assert len(fixed) == 3000
    assert kstest(fixed.x**3, "uniform").pvalue > 1e-3


def test_inhibition_keeps_its_distance_and_its_intensity():
    matern = draws("matern-inhibition", 300, intensity=100, scale=0.05)
    assert_mean(list(map(len, matern)), 100)
    packed = simulate_pattern("sequential-inhibition", n=250, scale=0.05)
    assert len(packed) == 250
    assert min(pdist(frame).min() for frame in [*matern, packed]) > 0.05


@pytest.mark.parametrize(
    ("process", "options"),
    [
        ("poisson", {"n": 50}),
        ("thomas", {"intensity": 200, "cluster_size": 4, "scale": 0.1}),
        ("sequential-inhibition", {"n": 20, "scale": 0.05}),
        ("log-gaussian-cox", {"n": 50, "correlation": "matern", "smoothness": 1.5, **COX}),
    ],
)
def test_points_stay_in_a_polygon_and_follow_the_seed(process, options):
    triangle = shapely.Polygon([(5, 5), (6, 5), (5, 6)])
    first, again, other = (
        simulate_pattern(process, window=triangle, seed=seed, **options) for seed in (0, 0, 1)
    )
    assert shapely.contains_xy(triangle, first.x, first.y).all()
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize("process", ["poisson", "log-gaussian-cox"])
def test_a_pattern_may_be_empty(process):
    options = COX if process != "poisson" else {}
    assert simulate_pattern(process, intensity=1e-9, **options).empty


@pytest.mark.parametrize(
    ("process", "options", "message"),
    [
        ("poisson", {}, "either an intensity or n"),
        ("poisson", {"n": 5, "scale": 1}, "takes no scale"),
        ("poisson", {"intensity": 1e12}, "per unit area"),
        ("poisson", {"intensity": lambda x, y: x - 0.5}, "negative"),
        ("thomas", {"intensity": 5}, "cluster_size and scale"),
        ("matern-inhibition", {"intensity": 100, "scale": 0.1}, "cannot reach"),
        ("sequential-inhibition", {"n": 100, "scale": 0.3}, "points fit"),
        ("log-gaussian-cox", {"n": 5, "sill": -1, "range": 1}, "sill must be"),
        ("log-gaussian-cox", {"n": 5, "correlation": "matern", **COX}, "smoothness"),
    ],
)
def test_bad_input(process, options, message):
    with pytest.raises(InputError, match=message):
        simulate_pattern(process, **options)
