import tracemalloc

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from jaxgeo.studies.simulation import Simulation


def draws(simulation, count):
    for seed in range(count):
        table = simulation.sample(seed).table
        yield np.column_stack([table["x"], table["y"]]), table["z"]


def quadratic_forms(simulation, count=500):
    for points, z in draws(simulation, count):
        scale = 1.5 * np.exp(-cdist(points, points) / 0.3) + 0.25 * np.eye(len(z))
        residual = z - (4 - 2 * points[:, 0] + 3 * points[:, 1])
        yield residual @ np.linalg.solve(scale, residual)


SURFACE = {"n": 12, "sill": 1.5, "range": 0.3, "nugget": 0.25, "beta": (4, -2, 3)}


def test_gaussian_data_have_the_stated_mean_and_covariance():
    forms = list(quadratic_forms(Simulation(**SURFACE)))
    assert stats.kstest(forms, stats.chi2(12).cdf).pvalue > 0.001


def test_student_data_are_multivariate_t():
    forms = np.array(list(quadratic_forms(Simulation(**SURFACE, field="student-t", df=3))))
    assert stats.kstest(forms / 12, stats.f(12, 3).cdf).pvalue > 0.001


def test_glg_data_have_the_moments_of_a_log_normal_mixture():
    simulation = Simulation(12, "glg", range=1e-4, mixing=1.0)
    logs = np.log(np.concatenate([z for _, z in draws(simulation, 600)]) ** 2)
    # log z² is the log of a χ²₁ variable, less ln δ ~ N(−υ/2, υ).
    assert logs.mean() == pytest.approx(-np.euler_gamma - np.log(2) + 0.5, abs=0.12)
    assert logs.var() == pytest.approx(np.pi**2 / 2 + 1, abs=0.6)


@pytest.mark.parametrize("preference", [1.0, -0.5])
def test_preferential_sites_tilt_the_field_by_preference_times_sill(preference):
    simulation = Simulation(12, sill=1.5, range=0.5, preference=preference)
    neutral = Simulation(12, sill=1.5, range=0.5, preference=1e-9)
    # The tilt is preference × the variance within the square, 1 − E exp(−d/range) of the sill.
    pairs = np.random.default_rng(0).random((2, 100_000, 2))
    within = 1.5 * (1 - np.exp(-np.hypot(*(pairs[0] - pairs[1]).T) / 0.5).mean())
    means = [np.mean([z.mean() for _, z in draws(each, 20)]) for each in (simulation, neutral)]
    assert np.sign(preference) * means[0] - means[1] == pytest.approx(
        abs(preference) * within, abs=0.35
    )


def test_outliers_are_the_nearest_sites_raised_on_otherwise_equal_data():
    clean = Simulation(12, sill=4)
    shift = ((6, 8), (1, 1), (2, 3))
    dirty = Simulation(12, sill=4, outliers=3, outliers_at=(1, 0), shift=shift)
    seed = clean.seed(0, 5)
    assert seed == dirty.seed(0, 5)
    before, (after, planted) = clean.sample(seed).table, dirty.sample(seed)
    rise = (after["z"] - before["z"]) / 2
    assert planted == np.argsort((before["x"] - 1) ** 2 + before["y"] ** 2)[:3].tolist()
    assert sorted(planted) == np.flatnonzero(rise).tolist()
    assert rise[planted] == pytest.approx([7, 1, 2.5], abs=1)
    assert rise[planted[1]] == pytest.approx(1)


@pytest.mark.long
def test_a_glg_field_of_100000_sites_needs_no_square_matrix():
    tracemalloc.start()
    z = Simulation(100_000, "glg", range=0.003, mixing=0.3).sample(0).table["z"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**30
    assert z.var() == pytest.approx(np.exp(0.3), rel=0.05)
