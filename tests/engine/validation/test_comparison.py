import numpy as np
import pytest
from scipy import optimize, stats
from scipy.spatial.distance import cdist

from jaxgeo.engine.validation.comparison import critical_value, least_squares_weights
from jaxgeo.engine.validation.data_error import DataError

SQUARE = (np.mgrid[0:20, 0:20].reshape(2, -1).T + 0.5) / 20


def test_with_no_places_it_is_loos_error_widened_for_few_sites():
    values = np.random.default_rng(0).normal(size=20)
    found = DataError(np.empty((20, 0)))(values, np.full(20, 1 / 20))
    assert found == pytest.approx(np.sqrt(1.6 + 10 / 20) * stats.sem(values))


def test_copies_within_a_group_add_nothing():
    values, groups = np.random.default_rng(0).normal(size=20), np.arange(100) // 5
    copied = DataError(np.empty((100, 0)), None, groups)(values[groups], np.full(100, 0.01))
    assert copied == pytest.approx(DataError(np.empty((20, 0)))(values, np.full(20, 0.05)))


def test_it_covers_a_fields_mean_from_clustered_sites_where_independence_does_not():
    rng, covered = np.random.default_rng(0), []
    for _ in range(10):
        sites = rng.normal(rng.random((8, 2)).repeat(8, axis=0), 0.02)
        both, error = np.r_[sites, SQUARE], DataError(sites, SQUARE)
        factor = np.linalg.cholesky(np.exp(-cdist(both, both) / 0.2) + 0.1 * np.eye(len(both)))
        for field in rng.normal(size=(20, len(both))) @ factor.T:
            errors = error(field[:64], np.full(64, 1 / 64)), stats.sem(field[:64])
            covered.append(abs(field[:64].mean() - field[64:].mean()) < 2 * np.array(errors))
    ours, independent = np.mean(covered, axis=0)
    assert ours > 0.9 > 0.75 > independent


@pytest.mark.parametrize("sites", [SQUARE, SQUARE[:20]], ids=["grid", "transect"])
def test_evenly_spread_sites_pay_little_for_a_smooth_field(sites):
    values, weights = np.sin(5 * sites.sum(1)), np.full(len(sites), 1 / len(sites))
    assert DataError(sites)(values, weights) < 1.2 * DataError(sites[:, :0])(values, weights)


@pytest.mark.parametrize("count", [2, 4, 8])
def test_the_best_of_several_equals_is_seldom_called_better(count):
    spread = np.ptp(np.random.default_rng(0).normal(size=(50_000, count)), axis=1)
    assert 0.03 < (spread > critical_value(count) * np.sqrt(2)).mean() < 0.05


def test_least_squares_weights_minimise_the_squared_error():
    noise = np.random.default_rng(0).normal(size=(3, 80))
    errors = np.array([noise[0], 2 * noise[1], 3 * noise[0] + noise[2]])
    best = optimize.minimize(
        lambda w: ((w @ errors) ** 2).mean(), np.ones(3) / 3, bounds=[(0, 1)] * 3,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1}, tol=1e-12,
    )  # fmt: skip
    assert least_squares_weights(1e6 * errors) == pytest.approx(best.x, abs=1e-5)
