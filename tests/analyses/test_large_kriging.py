"""Each route that large data take, against dense algebra on data small enough to allow it."""

from functools import partial

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import jaxgeo
from jaxgeo.analyses.krige import bayesian_kriging, kriging_task, tiling
from jaxgeo.core.spatial.distance import globe_points
from jaxgeo.core.spatial.neighbours import surrounding
from tests.support import data_path

pytestmark = pytest.mark.filterwarnings("ignore:With [0-9,]+ sites")
FIX = {"sill": 1.0, "range": 0.3, "nugget": 0.05}


def signal(a, b):
    return np.exp(-cdist(a, b) / 0.3)


def survey(n):
    """Sites with a hole in their middle, and targets in it and out of it."""
    rng = np.random.default_rng(0)
    sites = rng.random((2 * n, 2))
    sites = sites[np.hypot(*(sites - 0.5).T) > 0.2][:n]
    noise = np.linalg.cholesky(signal(sites, sites) + 0.05 * np.eye(n)) @ rng.normal(size=n)
    return sites, 3 * sites[:, 0] + noise, rng.uniform(0.2, 0.8, (60, 2))


def table(points, **more):
    return {"x": points[:, 0], "y": points[:, 1], **more}


def universal(sites, z, targets):
    """The mean and covariance, from the bordered kriging system."""
    design, wanted = (np.c_[np.ones(len(a)), a[:, 0]] for a in (sites, targets))
    sigma = signal(sites, sites) + 0.05 * np.eye(len(z))
    right = np.r_[signal(sites, targets), wanted.T]
    solved = np.linalg.solve(np.block([[sigma, design], [design.T, np.zeros((2, 2))]]), right)
    return z @ solved[:-2], signal(targets, targets) + 0.05 * np.eye(
        len(targets)
    ) - right.T @ solved


@pytest.fixture
def little_room(monkeypatch):
    monkeypatch.setattr(kriging_task, "most_dense", lambda: 250)


@pytest.mark.parametrize("method", ["ml", "bayes"])
def test_surrounding_sites_come_close_to_kriging_from_all(little_room, method):
    sites, z, targets = survey(1100)
    options = {"at": table(targets), "fix": FIX, "approximation": "vecchia"}
    result = jaxgeo.krige(table(sites, z=z), "z ~ x", method=method, **options)
    mean, covariance = universal(sites, z, targets)
    found, variance = result.to_frame(), np.diag(covariance)
    shift = np.sqrt(np.mean((found["mean"] - mean) ** 2 / variance))
    assert result["settings"]["surrounding"] == 48
    assert 0 < shift < 0.15
    assert result["diagnostics"]["neighbourhood_shift"] == pytest.approx(shift, rel=0.5)
    np.testing.assert_allclose(found["variance"], variance, rtol=0.05)


def test_too_few_surrounding_sites_are_found_out(little_room):
    sites, z, targets = survey(400)
    options = {"at": table(targets), "fix": FIX, "approximation": "vecchia:1", "method": "ml"}
    with pytest.warns(jaxgeo.JaxgeoWarning, match="from 3 sites.*moves by.*vecchia:4"):
        jaxgeo.krige(table(sites, z=z), "z ~ x", **options)


@pytest.mark.parametrize("method", ["ml", "bayes"])
def test_sequential_simulations_have_the_kriging_covariance(little_room, method):
    sites, z, targets = survey(300)
    targets, count = targets[:4] / 4 + 0.4, {"ml": 4000, "bayes": 400}[method]
    options = {"at": table(targets), "fix": FIX, "method": method, "simulations": count}
    found = jaxgeo.krige(table(sites, z=z), "z ~ x", **options).to_frame()
    mean, covariance = universal(sites, z, targets)
    errors = found.filter(regex="^simulation_").to_numpy() - mean[:, None]
    white = np.linalg.solve(np.linalg.cholesky(covariance), errors)
    np.testing.assert_allclose(white @ white.T / count, np.eye(4), atol=0.1 + 4 / count**0.5)


def test_leaving_out_one_of_many_sites_does_not_use_it(little_room):
    sites, z, _ = survey(300)
    options = {"fix": FIX, "method": "ml", "leave_one_out": True}
    found = jaxgeo.krige(table(sites, z=z), "z ~ x", **options).to_frame()
    for site in (0, 150, 299):
        rest = np.arange(300) != site
        mean, variance = universal(sites[rest], z[rest], sites[[site]])
        assert found["mean"][site] == pytest.approx(mean[0], abs=0.05)
        assert found["variance"][site] == pytest.approx(variance[0, 0], rel=0.02)


def test_rings_reach_the_far_side_of_a_gap_at_the_pole():
    rng = np.random.default_rng(0)
    lon_lat = np.c_[rng.uniform(0, 360, 20_000), rng.uniform(70, 80, 20_000)]
    tree = KDTree(globe_points(lon_lat))
    near = surrounding(tree, globe_points(np.array([[0.0, 87.0]])), 48, np.zeros(3))[0]
    assert len(set(near)) == 48
    assert set(lon_lat[near, 0] // 90) == {0, 1, 2, 3}


def test_exact_is_refused_with_advice_that_works():
    x, y, z = np.random.default_rng(0).random((3, 6000))
    options = {"data": {"x": x, "y": y, "z": z}, "formula": "z", "method": "ml"}
    for run in (jaxgeo.krige, jaxgeo.fit):
        with pytest.raises(jaxgeo.InputError, match="Drop --approximation exact"):
            run(**options, approximation="exact")
    assert jaxgeo.krige(**options, fix=FIX, grid=4).to_frame()["mean"].between(0, 1).all()


def test_vecchias_likelihood_peaks_near_the_exact_one():
    sites, z, _ = survey(400)
    fit = partial(jaxgeo.fit, table(sites, z=z), "z ~ x", method="ml")
    exact, near = fit(), fit(approximation="vecchia")
    assert near["settings"]["vecchia_neighbours"] == 16
    assert 0 < abs(near["loglik"] - exact["loglik"]) < 2
    for name, entry in exact["parameters"].items():
        found = near["parameters"][name]
        assert found["estimate"] == pytest.approx(entry["estimate"], abs=0.3 * entry["se"])
        assert found["se"] == pytest.approx(entry["se"], rel=0.3)


@pytest.mark.filterwarnings("ignore:The nugget is on the boundary")
def test_with_every_neighbour_reml_is_exact():
    fit = partial(jaxgeo.fit, data_path("swiss_outliers.csv"), "rainfall", method="reml")
    exact, full = fit(), fit(approximation="vecchia:23")
    assert full["loglik"] == pytest.approx(exact["loglik"], abs=1e-5)
    for name, entry in exact["parameters"].items():
        found = full["parameters"][name]
        assert found["estimate"] == pytest.approx(entry["estimate"], rel=2e-3)
        assert (found["se"] or 0) == pytest.approx(entry["se"] or 0, rel=2e-3)


@pytest.mark.parametrize("model", ["gaussian", "student-t"])
def test_a_few_weighted_draws_predict_as_they_all_do(monkeypatch, model):
    sites, z, targets = survey(60)
    options = {"at": table(targets), "model": model, "draws": 250}
    few = jaxgeo.krige(table(sites, z=z), "z ~ x", **options).to_frame()
    monkeypatch.setattr(bayesian_kriging, "_FEWEST_SITES_CONDENSED", 100)
    every = jaxgeo.krige(table(sites, z=z), "z ~ x", **options).to_frame()
    for column in ("mean", "q0.025", "q0.975"):
        assert np.abs((few[column] - every[column]) / every["variance"] ** 0.5).max() < 0.02
    np.testing.assert_allclose(few["variance"], every["variance"], rtol=0.01)


@pytest.mark.parametrize(("correlation", "nugget"), [("exponential", 0.05), ("cauchy", 0)])
def test_tiles_give_what_kriging_each_target_does(monkeypatch, correlation, nugget):
    sites, z, _ = survey(200)
    cells = sites[0] + np.random.default_rng(1).uniform(-0.1, 0.1, (50_000, 2))
    options = {"method": "ml", "fix": FIX | {"nugget": nugget}, "correlation": correlation}
    cells[0], served, predict = sites[0], [], tiling.Tiling.predict
    monkeypatch.setattr(
        tiling.Tiling, "predict", lambda *a: served.append(predict(*a)) or served[-1]
    )
    tiled, plain = (
        jaxgeo.krige(table(sites, z=z), "z ~ x", at=table(at), **options).to_frame()
        for at in (cells, cells[::10])
    )
    assert len(served) / 2 < sum(tile is not None for tile in served) < len(served)
    assert tiled["variance"][0] == 0
    for column in ("mean", "variance"):
        np.testing.assert_allclose(tiled[column][::10], plain[column], atol=2e-7, rtol=0)
