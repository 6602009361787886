import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.interpolate import RBFInterpolator, griddata
from scipy.spatial.distance import cdist

import jaxgeo
from jaxgeo import InputError, JaxgeoWarning
from tests.classical import assert_close, data_and_formula, entries
from tests.support import data_path, run_cli

MEUSE = pd.read_csv(data_path("meuse.csv"))
GRID = pd.read_csv(data_path("meuse_grid.csv"))
TARGETS = GRID[100::150]
FIX = {"sill": 0.6, "range": 400.0, "nugget": 0.05}


def krige(data=MEUSE, formula="log(zinc)", **options):
    return jaxgeo.krige(data, formula, **{"method": "ml", "fix": FIX, **options}).to_frame()


def model_options(entry):
    model = entry["model"]
    fix = {"sill": model["psill"], "range": model["range"], "nugget": model["nugget"]}
    if "kappa" in model:
        fix["smoothness"] = model["kappa"]
    if anisotropy := model.get("anisotropy"):
        fix |= {"angle": anisotropy["azimuth_deg"], "ratio": anisotropy["ratio"]}
    return {"correlation": model["family"], "anisotropy": bool(anisotropy), "fix": fix}


@entries("kriging", "kriging")
def test_kriging_matches_gstat(entry):
    block = entry["block"] and (entry["block"]["width"], entry["block"]["height"])
    options = {"mean": entry["known_mean"], "neighbours": entry["neighbours"], "block": block}
    frame = krige(*data_and_formula(entry), at=entry["targets"], **options, **model_options(entry))
    assert_close(frame["mean"], entry["mean"])
    assert_close(frame["variance"], entry["variance"])


@entries("kriging", "idw")
def test_inverse_distance_matches_gstat(entry):
    options = {"at": entry["targets"], "power": entry["power"], "neighbours": entry["neighbours"]}
    frame = krige(*data_and_formula(entry), method="idw", fix=None, **options)
    assert_close(frame["mean"], entry["mean"])


@entries("kriging", "leave_one_out")
def test_leave_one_out_matches_gstat(entry):
    options = {"method": "ml", "leave_one_out": True, **model_options(entry)}
    result = jaxgeo.krige(*data_and_formula(entry), **options)
    assert_close(result["predictions"]["residual"], entry["residual"])
    assert_close(result["predictions"]["variance"], entry["variance"])
    assert_close(result["rmse"], entry["rmse"])


@pytest.mark.parametrize("options", [{"neighbours": 20}, {"method": "idw", "fix": None}], ids=str)
def test_leaving_out_is_dropping_the_row(options):
    left = krige(leave_one_out=True, **options)
    assert_close(left["mean"][7], krige(MEUSE.drop(7), at=MEUSE[7:8], **options)["mean"])


def test_baselines_match_scipy():
    sites, targets = MEUSE[["x", "y"]], GRID[["x", "y"]]
    with pytest.warns(JaxgeoWarning, match="convex hull"):
        planes = krige(formula="zinc", at=GRID, method="linear", fix=None)
    np.testing.assert_allclose(planes["mean"], griddata(sites, MEUSE.zinc, targets))
    spline = krige(formula="zinc", at=GRID, method="spline", fix=None)
    assert_close(spline["mean"], RBFInterpolator(sites, MEUSE.zinc)(targets))


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("options", [{}, {"neighbours": 20}, {"fix": FIX | {"nugget": 0}}], ids=str)
def test_data_sites_return_the_data(options, precision):
    frame = krige(at=MEUSE, precision=precision, **options)
    np.testing.assert_allclose(frame["original_mean"], MEUSE.zinc, rtol=1e-4)
    np.testing.assert_array_equal(frame["variance"], 0)


def test_repeated_sites_return_their_mean():
    frame = krige(pd.concat([MEUSE, MEUSE[:1].assign(zinc=100)]), at=MEUSE[:1])
    assert frame["mean"][0] == pytest.approx(np.log(100 * MEUSE.zinc[0]) / 2)
    assert frame["variance"][0] == 0


def test_the_signal_has_the_nugget_less_and_smooths_the_data():
    observed, signal = krige(at=TARGETS), krige(at=TARGETS, signal=True)
    assert_close(signal["mean"], observed["mean"])
    assert_close(signal["variance"], observed["variance"] - FIX["nugget"])
    assert krige(at=MEUSE[:20], signal=True)["variance"].between(0.01, FIX["nugget"]).all()


def test_the_original_scale_is_lognormal():
    frame = krige(at=TARGETS, quantiles="0.1", exceed=[-1, 500])
    law = stats.lognorm(np.sqrt(frame["variance"]), scale=np.exp(frame["mean"]))
    expected = {
        "original_mean": law.mean(),
        "original_variance": law.var(),
        "original_median": law.median(),
        "original_q0.1": law.ppf(0.1),
        "q0.1": np.log(law.ppf(0.1)),
        "p_above_500": law.sf(500),
        "p_above_-1": law.sf(-1),
    }
    for name, values in expected.items():
        assert_close(frame[name], values)


def test_simulations_have_the_conditional_covariance():
    first = MEUSE[["x", "y"]].to_numpy()[0]
    points = first + np.array([[300, -200], [330, -200], [900, 400], [0, 0]])
    frame = krige(at=pd.DataFrame(points, columns=["x", "y"]), mean=5.9, simulations=4000)
    fields = frame.filter(regex="^simulation_").to_numpy()
    everything = np.vstack([points[:3], MEUSE[["x", "y"]]])
    sigma = 0.6 * np.exp(-cdist(everything, everything) / 400) + 0.05 * np.eye(158)
    exact = np.linalg.inv(np.linalg.inv(sigma)[:3, :3])
    white = np.linalg.solve(np.linalg.cholesky(exact), (fields.T - frame["mean"].to_numpy()).T[:3])
    np.testing.assert_allclose(white @ white.T / 4000, np.eye(3), atol=4 * np.sqrt(2 / 4000))
    np.testing.assert_allclose(fields[3], np.log(MEUSE.zinc[0]))


def test_free_parameters_are_fitted_first():
    fitted = jaxgeo.krige(MEUSE, "log(zinc)", at=TARGETS, method="ml", mean=5.9)
    fix = {name: entry["estimate"] for name, entry in fitted["parameters"].items()}
    assert_close(fitted["predictions"]["variance"], krige(at=TARGETS, fix=fix, mean=5.9).variance)


def test_a_grid_on_the_globe_crosses_the_date_line():
    lon, lat, z = np.random.default_rng(0).uniform([170, 50, 0], [190, 60, 1], (30, 3)).T
    data = {"lon": (lon + 180) % 360 - 180, "lat": lat, "z": z}
    frame = krige(data, "z", grid="4,3", mean=0)
    assert len(frame) == 12
    assert (frame.x.abs() > 170).all()
    lon, lat = np.radians([[*frame.x, *lon], [*frame.y, *lat]])
    haversine = np.sin((lat - lat[:, None]) / 2) ** 2
    haversine += np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon - lon[:, None]) / 2) ** 2
    sigma = 0.6 * np.exp(-2 * 6371.0088 * np.arcsin(haversine**0.5) / 400) + 0.05 * np.eye(42)
    assert_close(frame["mean"], sigma[:12, 12:] @ np.linalg.solve(sigma[12:, 12:], z))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "zinc ~ dist"}, "a grid has only coordinates"),
        ({"formula": "zinc ~ elev", "at": GRID}, "needs 'elev'"),
        ({"formula": "zinc ~ x", "mean": 3}, "simple kriging"),
        ({"formula": "zinc ~ C(soil)", "at": MEUSE[:3].assign(soil=3), "neighbours": 5}, "class"),
        ({"formula": "zinc ~ x + y", "neighbours": 2}, "determine the trend"),
        ({"correlation": "gaussian", "fix": FIX | {"nugget": 0, "range": 3000}}, "singular"),
        ({"grid": 10**6}, "memory budget"),
        ({"grid": 300, "simulations": 1, "approximation": "exact"}, "Drop --approximation"),
        ({"grid": 0}, "grid must"),
        ({"grid": 5, "at": GRID}, "cannot be combined"),
        ({"model": "glg"}, "does not apply"),
        ({"quantiles": [5, 95]}, "between 0 and 1"),
        ({"block": -1}, "positive width"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        krige(**options)


def test_neighbours_need_no_class_but_the_targets():
    targets = MEUSE[::12].assign(x=lambda table: table.x + 1)
    found = krige(formula="log(zinc) ~ C(soil)", at=targets, neighbours=6)
    for target, mean, variance in zip(
        targets.itertuples(), found["mean"], found["variance"], strict=True
    ):
        near = MEUSE.loc[np.hypot(MEUSE.x - target.x, MEUSE.y - target.y).nsmallest(6).index]
        x, y, classes = np.r_[near.x, target.x], np.r_[near.y, target.y], np.unique(near.soil)
        sigma = FIX["sill"] * np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / FIX["range"])
        sigma += FIX["nugget"] * np.eye(7)
        design = near.soil.to_numpy()[:, None] == classes
        system = np.block([[sigma[:6, :6], design], [design.T, np.zeros((len(classes),) * 2)]])
        right = np.r_[sigma[6, :6], classes == target.soil]
        solved = np.linalg.solve(system, right)
        assert mean == pytest.approx(solved[:6] @ np.log(near.zinc))
        assert variance == pytest.approx(sigma[6, 6] - solved @ right)


def test_the_command_writes_a_table_and_a_map(tmp_path):
    fix = [f"--fix={name}={value}" for name, value in FIX.items()]
    flags = ["--at", data_path("meuse_grid.csv"), "--method=ml", "--json", "--out", tmp_path, *fix]
    done = run_cli("krige", data_path("meuse.csv"), "log(zinc)", *flags)
    table = pd.read_csv(tmp_path / "predictions.csv")
    assert_close(table["mean"], json.loads(done.stdout)["predictions"]["mean"])
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert "nugget included" in " ".join(repr(jaxgeo.load(tmp_path)).split())
