import json

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure

import jaxgeo
from jaxgeo import InputError, JaxgeoWarning
from jaxgeo.core.spatial.distance import EARTH_RADIUS_KM
from jaxgeo.report.plots import pattern as plots
from tests.support import data_path, reference, run_cli

REFERENCE = reference("pointpattern")
CELLS, UNIT = data_path("cells.csv"), (0, 1, 0, 1)
CORNERS = [[0, 0], [1, 0], [1, 1], [0, 1]]
pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")


def entries(kind):
    return pytest.mark.parametrize("entry", REFERENCE[kind], ids=lambda entry: entry["id"])


def quick(data=CELLS, **options):
    return jaxgeo.pattern(data, **{"window": UNIT, "envelope": 0, "bandwidth": 0.1, **options})


def run(entry, polygon, **options):
    west, east, south, north = limits = list(entry["data"]["window"].values())
    window = shapely.box(west, south, east, north) if polygon else limits
    return quick(data_path(entry["data"]["file"]), window=window, **options)


def close(expected):
    return pytest.approx(expected, rel=0, abs=1e-6 * np.abs(expected).max())


@entries("summaries")
@pytest.mark.parametrize("polygon", [False, True])
@pytest.mark.parametrize(
    ("correction", "nearest", "pairs"),
    [
        ("none", "none", "none"),
        ("border", "border", "border"),
        ("translation", "border", "translation"),
        ("isotropic", "border", "isotropic"),
        ("kaplan-meier", "kaplan_meier", "border"),
    ],
)
def test_curves_match_spatstat(entry, polygon, correction, nearest, pairs):
    curves = run(entry, polygon, radii=entry["r"], correction=correction)["curves"]
    assert curves["G"] == close(entry["G"][nearest])
    assert curves["F"] == close(entry["F_exact"][nearest])
    assert curves["K"] == close(entry["K"][pairs])
    assert curves["L"] == close(entry["L"][pairs])


@entries("intensity")
@pytest.mark.parametrize("edge", ["none", "uniform", "diggle"])
def test_intensity_matches_spatstat(entry, edge):
    at = {"x": entry["x"], "y": entry["y"]}
    result = run(entry, False, bandwidth=entry["sigma"], intensity_correction=edge, at=at)
    assert result["intensity"]["at"]["intensity"] == close(entry[edge])


@entries("poisson")
@pytest.mark.parametrize("polygon", [False, True])
def test_trend_matches_the_exact_fit(entry, polygon):
    trend, exact = run(entry, polygon, trend=entry["id"].split("_")[1])["trend"], entry["exact"]
    assert trend["terms"][1:] == entry["terms"][1:]
    assert trend["coefficients"] == close(exact["coefficients"])
    assert trend["se"] == close(exact["standard_errors"])
    assert trend["loglik"] == pytest.approx(exact["loglik"], rel=1e-8)


def test_units_and_origin_change_nothing_else():
    options = {"trend": "cubic", "bandwidth": None}
    window = (5e5, 5e5 + 1000, 6e6, 6e6 + 1000)
    near = quick(**options)
    far = quick(pd.read_csv(CELLS) * 1000 + [5e5, 6e6], window=window, **options)
    assert np.divide(far["curves"]["L"], 1000) == close(near["curves"]["L"])
    assert far["intensity"]["bandwidth"] / 1000 == pytest.approx(near["intensity"]["bandwidth"])
    assert far["trend"]["loglik"] + 42 * np.log(1e6) == pytest.approx(near["trend"]["loglik"])


@pytest.mark.parametrize(
    ("name", "window", "verdict"),
    [
        ("cells", UNIT, "more regular"),
        ("japanesepines", UNIT, "consistent with"),
        ("redwood", (0, 1, -1, 0), "are clustered"),
    ],
)
def test_the_textbook_verdicts(name, window, verdict):
    assert verdict in str(quick(data_path(f"{name}.csv"), window=window, envelope=39))


def test_every_form_of_window_agrees(tmp_path):
    pd.DataFrame(CORNERS[::-1], columns=["x", "y"]).to_csv(tmp_path / "w.csv", index=False)
    feature = {"type": "Feature", "geometry": shapely.Polygon(CORNERS).__geo_interface__}
    collection = {"type": "FeatureCollection", "features": [feature]}
    (tmp_path / "w.geojson").write_text(json.dumps(collection))
    expected = quick()["curves"]["K"]
    for window in ("0, 1, 0, 1", CORNERS, collection, tmp_path / "w.csv", tmp_path / "w.geojson"):
        assert quick(window=window)["curves"]["K"] == close(expected)


@pytest.mark.parametrize("window", ["179.5,-179.5,-0.5,0.5", "179.5,180.5,-0.5,0.5"])
def test_degrees_become_kilometres_across_the_date_line(window):
    x, y = pd.read_csv(CELLS).to_numpy().T
    degree, radii = np.radians(EARTH_RADIUS_KM), np.array(REFERENCE["summaries"][0]["r"])
    globe = {"lon": (x + 359.5) % 360 - 180, "lat": y - 0.5}
    result = quick(globe, window=window, radii=degree * radii, bandwidth=10)
    assert result["area"] == pytest.approx(degree**2, rel=1e-4)
    expected = REFERENCE["summaries"][0]["L"]["isotropic"]
    assert np.divide(result["curves"]["L"], degree) == pytest.approx(expected, rel=2e-3)
    assert 0.5 * degree**2 < quick(globe, window=None)["area"] < degree**2


def test_duplicate_and_boundary_points_are_kept_with_a_notice():
    result = quick({"x": [0.5, 0.5, 0, 0.2], "y": [0.5, 0.5, 0.3, 0.9]}, radii=[0])
    assert (result["n"], result["curves"]["G"]) == (4, [0.5])
    assert result["curves"]["K"] == pytest.approx([2 / 12])
    duplicates, boundary = result["notices"]
    assert duplicates.endswith("distance 0: row 1.")
    assert boundary.endswith("kept: row 2.")


def test_what_the_border_leaves_undefined_is_explained():
    with pytest.warns(JaxgeoWarning, match="From r = 0.6 .* undefined"):
        result = quick(radii=[0.1, 0.6], correction="border", envelope=19)
    assert result["curves"]["K"][1] is None
    assert result["tests"]["L"]["r"] == 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "0,0.9,0,1"}, "lie outside the window: rows"),
        ({"window": "0,0,1,1"}, "no area"),
        ({"window": "0,1,0"}, "Cannot read the window"),
        ({"window": "0,inf,0,1"}, "Cannot read the window"),
        ({"window": "absent.csv"}, "no window file"),
        ({"window": [[0, 0], [1, 1], [1, 0], [0, 1]]}, "Self-intersection"),
        ({"window": shapely.Point(0, 0)}, "Point with no area"),
        ({"window": {"a": 1}}, "not a polygon"),
        ({"window": pd.DataFrame({"a": [0], "b": [1]})}, "vertices in x, y"),
        ({"window": [[-1, -1], [-1, 3], [3e3, 3e3], [3, -1]]}, "too little of its bounding box"),
        ({"radii": "0.2,0.1"}, "increasing"),
        ({"envelope": 5}, "at least 19"),
        ({"envelope": 10**9}, "smaller --envelope"),
        ({"bandwidth": 0}, "above 0"),
        ({"types": "x", "envelope": 19}, "needs two types"),
        ({"at": {"x": [2], "y": [0]}}, "places in --at lie outside"),
        ({"data": {"x": [0.5], "y": [0.5]}}, "at least 2 points"),
        ({"data": {"x": [1, 2, 3], "y": [1, 1, 1]}, "window": None}, "on one line"),
        ({"data": {"x": [0.1, 0.6], "y": [0.2, 0.7]}, "trend": "quadratic"}, "no stable maximum"),
        ({"data": {"lon": [-100, 0, 100], "lat": [-60, 0, 70]}, "window": None}, "of the globe"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        quick(**options)


def test_the_command_saves_a_result_that_plots(tmp_path):
    arguments = "--window", "hull", "--types", "lime", "--envelope", 39, "--json", "--out", tmp_path
    done = run_cli("pattern", data_path("meuse.csv"), *arguments)
    result = jaxgeo.load(tmp_path)
    assert json.loads(done.stdout) == result.to_dict()
    assert list(result.to_frame())[:5] == ["r", "G", "F", "K", "L"]
    assert "Type 1 is more clustered than type 0" in str(result)
    drawn = [
        plot(result, Figure().subplots())
        for plot in (
            plots.plot_points,
            plots.plot_intensity,
            plots.plot_curve,
            plots.plot_labelling,
        )
    ]
    assert all("coordinate units" in ax.get_xlabel() for ax in drawn)
    assert [len(dots.get_offsets()) for dots in drawn[0].collections] == [111, 44]
