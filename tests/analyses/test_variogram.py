import json

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import jaxgeo
from jaxgeo import InputError, JaxgeoWarning
from tests.classical import assert_close, data_and_formula, entries
from tests.support import data_path, reference, run_cli

MEUSE = data_path("meuse.csv")


def run(entry, **options):
    estimator = entry["estimator"].replace("_", "-")
    return jaxgeo.variogram(
        *data_and_formula(entry), bins=entry["bin_edges"], estimator=estimator, **options
    )


@entries("variogram", "empirical")
def test_bins_match_gstat(entry):
    if direction := entry["direction"]:
        result = run(entry, directions=[direction["azimuth_deg"]], correlation=())
        bins = result["directions"][0]
    else:
        bins = run(entry)["bins"]
    assert bins["pairs"] == entry["n_pairs"]
    assert_close(bins["distance"], entry["mean_distance"])
    assert_close(bins["gamma"], entry["gamma"])


@entries("variogram", "fits")
def test_fits_reach_the_optimum(entry):
    (empirical,) = (e for e in reference("variogram")["empirical"] if e["id"] == entry["empirical"])
    fit = run(
        empirical,
        correlation=entry["family"],
        weights="pairs" if entry["weights"] == "N" else "distance",
        fix={"smoothness": entry["kappa"]} if entry["kappa"] else None,
    )["fits"][entry["family"]]
    best = entry["optimum"]
    assert fit["objective"] == pytest.approx(best["objective"], rel=1e-6, abs=0)
    expected = [best["nugget"], best["psill"], best["range"]]
    assert [fit["nugget"], fit["sill"], fit["range"]] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("count", [4, 70])
def test_median_covariance_and_cloud_match_all_pairs_at_once(count):
    x, y, z = np.random.default_rng(0).uniform(size=(3, 700))
    edges = np.linspace(0.05, 0.3, count + 1)
    data = {"x": x, "y": y, "z": z}
    result = jaxgeo.variogram(data, "z", bins=edges, estimator="median", cloud=True, correlation=())
    i, j = np.triu_indices(700, 1)
    which = np.digitize(pdist(np.column_stack([x, y])), edges, right=True) - 1
    members = [which == k for k in range(count)]
    roots, products = np.sqrt(abs(z[i] - z[j])), (z[i] - z.mean()) * (z[j] - z.mean())
    bins, cloud, used = result["bins"], result["cloud"], np.any(members, axis=0)
    assert_close(bins["gamma"], [np.median(roots[m]) ** 4 / 2 / 0.457 for m in members])
    assert_close(bins["covariance"], [products[m].mean() for m in members])
    assert_close(bins["correlation"], [products[m].mean() / z.var() for m in members])
    np.testing.assert_array_equal([cloud["row"], cloud["other_row"]], [i[used], j[used]])
    assert_close(cloud["gamma"], roots[used] ** 4 / 2)


def test_the_envelope_holds_noise_and_not_structure():
    x, y, z = np.random.default_rng(0).uniform(size=(3, 80))
    noise = jaxgeo.variogram({"x": x, "y": y, "z": z}, "z", envelope=199, correlation=())
    frame = noise.to_frame()
    assert frame.gamma.between(frame.envelope_lower, frame.envelope_upper).mean() >= 0.8
    zinc = jaxgeo.variogram(MEUSE, "log(zinc)", envelope=39)
    assert zinc["bins"]["gamma"][0] < zinc["envelope"]["lower"][0]


def test_directions_and_kilometres_across_the_date_line():
    data = {"lon": [179.5, -179.5, 179.5, -179.5], "lat": [0, 0, 1, 1], "z": [0, 1, 3, 4]}
    result = jaxgeo.variogram(data, "z", bins="100,120", directions="0,90", correlation=())
    assert result["bins"]["distance"] == pytest.approx([111.19], abs=0.01)
    assert [along["gamma"][0] for along in result["directions"]] == pytest.approx([4.5, 0.5])


def test_empty_bins_are_null_and_explained():
    with pytest.warns(JaxgeoWarning, match="1 of the 5 bins"):
        result = jaxgeo.variogram(MEUSE, "zinc", bins=[0, 1, 200, 400, 800, 1200])
    assert (result["bins"]["pairs"][0], result["bins"]["gamma"][0]) == (0, None)
    assert result["fits"]["exponential"]["range"] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": "0,5,2"}, "increasing"),
        ({"bins": "0,a"}, "finite numbers"),
        ({"bins": [0, 1]}, "No two sites"),
        ({"envelope": 10}, "at least 39"),
        ({"tolerance": 0}, "tolerance"),
        ({"correlation": "linear", "fix": {"range": 3}}, "Cannot fix range"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        jaxgeo.variogram(MEUSE, "zinc", **options)


def test_the_command_saves_what_every_plot_needs(tmp_path):
    from jaxgeo.report.plots import variogram as plots

    flags = ["--directions=0,90", "--cloud", "--envelope=39", "--correlation=spherical,linear"]
    done = run_cli("variogram", MEUSE, "log(zinc)", *flags, "--json", "--out", tmp_path)
    result = jaxgeo.load(tmp_path)
    assert json.loads(done.stdout)["bins"] == result["bins"]
    assert "spherical" in repr(result)
    assert len(plots.plot_variogram(result).lines) == len(plots.plot_directions(result).lines) == 2
    assert len(plots.plot_cloud(result).lines[0].get_xdata()) == sum(result["bins"]["pairs"])
    assert (
        list(plots.plot_correlogram(result).lines[1].get_ydata()) == result["bins"]["correlation"]
    )
