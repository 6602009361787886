import numpy as np
import pytest
from scipy.spatial.distance import cdist

import jaxgeo
from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.wombling.strata import wombling_strata
from jaxgeo.analyses.wombling.wombling import wombling
from jaxgeo.dataset.prepare import prepare
from jaxgeo.report.plots.wombling import plot_map

pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
FIXED = {"sill": 1.0, "range": 0.2, "nugget": 0.05, "smoothness": 1.5}


def border(y):
    return 0.35 + 0.3 * y


def cliff(seed=0, height=3, n=120):
    rng = np.random.default_rng(seed)
    x, y = rng.random((2, n))
    return {"x": x, "y": y, "z": height * (x > border(y)) + rng.normal(0, 0.3, n)}


@pytest.mark.parametrize("geographic", [False, True])
def test_gradients_are_finite_differences_of_the_kriged_mean(geographic):
    data, fix, h, lengths = cliff(), FIXED, 1e-4, np.ones(2)
    names = ("lon", "lat") if geographic else ("x", "y")
    if geographic:
        data, fix = {"lon": data["x"], "lat": data["y"] + 60, "z": data["z"]}, fix | {"range": 20}
    cells = wombling(data, "z", fix=fix, grid=6).to_frame()
    if geographic:
        lengths = 111.195 * np.stack([np.cos(np.radians(cells.y)), np.ones(len(cells))])
    moved = cells[["x", "y"]].to_numpy() + h * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])[:, None]
    at = dict(zip(names, moved.reshape(-1, 2).T, strict=True))
    kriged = jaxgeo.krige(data, "z", at=at, method="ml", correlation="matern", fix=fix)
    ahead, behind = np.reshape(kriged["predictions"]["mean"], (2, 2, -1)).swapaxes(0, 1)
    expected = (ahead - behind) / (2 * h) / lengths.reshape(2, -1)
    gaps = np.abs(cells[["east", "north"]].to_numpy().T - expected)
    assert gaps.max() < 0.005 * np.abs(expected).max()


@pytest.mark.parametrize("family", ["matern", "gaussian"])
def test_the_uncertainty_is_that_of_a_small_difference_in_the_field(family):
    data, h = cliff(), 1e-5
    fix = {
        name: value for name, value in FIXED.items() if family == "matern" or name != "smoothness"
    }
    cells = wombling(data, "z", correlation=family, fix=fix, grid=6).to_frame()
    sites, places = np.c_[data["x"], data["y"]], cells[["x", "y"]].to_numpy()

    def rho(distance):
        u = distance / 0.2
        return (1 + u) * np.exp(-u) if family == "matern" else np.exp(-(u**2))

    cross = (rho(cdist(sites, places + np.array([h, 0]))) - rho(cdist(sites, places))) / h
    matrix = rho(cdist(sites, sites)) + 0.05 * np.eye(len(sites)) + 100  # The last is the mean's.
    variance = 2 * (1 - rho(h)) / h**2 - (cross * np.linalg.solve(matrix, cross)).sum(0)
    assert cells.sd_east.to_numpy() == pytest.approx(np.sqrt(variance), rel=0.01)


def test_a_planted_boundary_is_found_and_noise_has_none():
    result = wombling(cliff(), "z", grid=20)
    found = result.to_frame().query("boundary")
    near = found[np.abs(found.x - border(found.y)) < 0.08]
    assert near.y.nunique() >= 15
    assert len(near) >= 0.9 * len(found)
    assert len(plot_map(result).lines) == len(found) + 1
    flat = wombling(cliff(height=0), "z", grid=20)
    assert "No boundary" in str(flat)
    assert len(plot_map(flat).lines) == 1


def test_two_strata_part_at_the_planted_boundary():
    data = cliff()
    with analysis():
        strata = wombling_strata(prepare(data, "z"), 2)
    assert np.mean(strata.labels == (data["x"] > border(data["y"]))) >= 0.95
    with pytest.warns(jaxgeo.JaxgeoWarning, match="drawn from the response"):
        result = jaxgeo.cv(data, "z", models="mean", strata="wombling:2", holdout="1,3")
    east = (data["x"] > border(data["y"]))[result["splits"]]
    assert np.mean(east.sum(1) == 3) >= 0.85
    assert result["settings"]["holdout_per_stratum"] == [1, 3]


def test_wombling_strata_need_a_count_and_a_response_and_spare_a_column_of_that_name():
    data = cliff(n=20)
    with pytest.raises(jaxgeo.InputError, match="as in wombling:4"):
        jaxgeo.cv(data, "z", models="mean", strata="wombling")
    with pytest.raises(jaxgeo.InputError, match="need coordinates and a response"):
        jaxgeo.SpatialSplit(strata="wombling:2").get_n_splits(np.c_[data["x"], data["y"]])
    table = data | {"wombling": np.arange(20) % 2}
    result = jaxgeo.cv(table, "z", models="mean", strata="wombling", holdout="1,1")
    assert (np.sum(np.array(result["splits"]) % 2, 1) == 1).all()


@pytest.mark.parametrize(
    "options",
    [{"correlation": "exponential"}, {"correlation": "cauchy"}, {"fix": {"smoothness": 1}}],
)
def test_a_rough_field_is_refused(options):
    with pytest.raises(jaxgeo.InputError, match="too rough to have a gradient"):
        wombling(cliff(), "z", **options)
