import re
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from jaxgeo import InputError, JaxgeoWarning, example, read_table
from jaxgeo.dataset.prepare import prepare, prepare_many, prepare_sites
from tests.support import data_path

MEUSE = example("meuse")
GLOBE = pd.DataFrame(
    {"lon": [178, 179.5, -179, -177, 176], "lat": [-17, -16, -18, -15, -19], "z": [1, 4, 2, 8, 5]}
)


def changed(column, row, value):
    frame = MEUSE.astype({column: object})
    frame.loc[row, column] = value
    return frame


@pytest.mark.parametrize("path", sorted(data_path("iris.csv").parent.glob("*.csv")), ids=str)
def test_real_files_are_read_as_pandas_reads_them_and_in_silence(path):
    expected = pd.read_csv(path).select_dtypes("number")
    with warnings.catch_warnings(action="error"):
        table = read_table(path)
        for name, column in expected.items():
            np.testing.assert_array_equal(table.numbers(name), column)
        if "species" not in table.headers:
            assert len(prepare_sites(table).rows) == len(expected)


def test_a_text_file_and_a_constant_mean_load_no_data_frame_library():
    code = (
        "import sys; from jaxgeo.dataset.prepare import prepare; prepare(sys.argv[1], 'log(zinc)');"
        "print({'pandas', 'formulaic', 'openpyxl', 'arro3'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, data_path("meuse.csv")]
    assert subprocess.check_output(command, text=True).strip() == "set()"


def test_rows_keep_their_numbers_and_formulas_share_them():
    with pytest.warns(JaxgeoWarning, match="Dropped 2 of 155 .* om: rows 41, 42"):
        plain, rich = prepare_many(data_path("meuse.csv"), ["zinc", "zinc ~ om"])
    kept = MEUSE.dropna()
    for data in (plain, rich):
        np.testing.assert_array_equal(data.rows, kept.index)
        np.testing.assert_array_equal(data.y, kept.zinc)
    assert plain.column("SOIL").tolist() == kept.soil.tolist()
    assert plain.column("soil").dtype.kind == "i"


def test_further_columns():
    with pytest.raises(InputError, match="'om' has no value in rows 41, 42"):
        prepare(MEUSE, "zinc").column("om")
    with pytest.warns(JaxgeoWarning, match="Dropped 2"):
        data = prepare(MEUSE, "zinc", extra=["om"])
    np.testing.assert_array_equal(data.column("om"), MEUSE.om.dropna())
    assert data.names is None
    assert prepare(example("swiss_rainfall"), "rainfall").names[:2] == ["13", "14"]


def test_without_coordinates():
    data = prepare(data_path("iris.csv"), "sepal_length ~ species", spatial=False)
    assert data.coords.shape == (150, 0)
    assert data.design.sum(axis=0).tolist() == [150, 50, 50]
    assert data.column("species")[0] == "setosa"


@pytest.mark.parametrize(
    ("frame", "formula", "options", "message"),
    [
        (changed("dist", 7, "<0.5"), "zinc ~ dist", {}, "row 7 has '<0.5'"),
        (MEUSE.assign(elev=MEUSE.elev.astype(str) + " m"), "zinc ~ elev", {}, "write C(elev)"),
        (changed("x", 3, np.inf), "zinc", {}, "'x' is infinite in row 3"),
        (changed("zinc", 5, 0), "log(zinc)", {}, "in row 5, zinc is 0"),
        (MEUSE[:3], "zinc", {}, "Too few sites: 3"),
        (MEUSE[:5], "zinc ~ dist + elev", {}, "needs at least 6"),
        (MEUSE.assign(zinc=np.nan), "zinc", {}, "No row"),
        (MEUSE.assign(zinc=0.1), "zinc", {}, "zinc is constant"),
        (MEUSE.assign(zinc=3 * MEUSE.elev + 1), "zinc ~ elev", {}, "fit zinc exactly"),
        (MEUSE.assign(s=MEUSE.x - MEUSE.y), "zinc ~ x + dist + y + s", {}, "combination of x, y,"),
        (MEUSE.assign(c=7), "zinc ~ dist + c", {}, "collinear: c is constant"),
        (MEUSE.assign(c="clay"), "zinc ~ c", {}, "one class 'clay'"),
        (MEUSE.assign(x=1, y=2), "zinc", {}, "at one place"),
        (GLOBE.assign(lat=90), "z", {}, "at one place"),
        (MEUSE.drop(columns="x"), "zinc", {}, "--coords X,Y"),
        (MEUSE, "y", {}, "--coords X,Y"),
        (MEUSE, "log(y)", {"coords": "x,y"}, "both the response and a coordinate"),
        (MEUSE, "zinc", {"coords": "x"}, "two columns"),
        (MEUSE, "zinc", {"coords": "x,X"}, "twice"),
        (MEUSE, "zinc", {"distance": "manhattan"}, "Unknown distance"),
        (MEUSE, "zinc", {"distance": "geographic"}, "--distance euclidean"),
        (GLOBE.rename(columns={"lon": "lat", "lat": "lon"}), "z", {}, "look swapped"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_data(frame, formula, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        prepare(frame, formula, **options)


def test_large_coordinates_are_not_taken_for_collinear():
    far = MEUSE.assign(x=MEUSE.x + 5e5, y=MEUSE.y + 9e6)
    data = prepare(far, "zinc ~ x * y + I(x^2) + I(y^2)")
    np.testing.assert_array_equal(data.coords, far[["x", "y"]])


@pytest.mark.parametrize("code", [-9999, -999, -99, 99999, -3.4028234663852886e38])
def test_a_missing_value_code_is_reported_with_the_flag_that_drops_it(code):
    frame = changed("zinc", 4, code)
    with pytest.warns(JaxgeoWarning, match="row 4, which looks like a code") as caught:
        assert prepare(frame, "zinc").y[4] == code
    advised = str(caught[0].message).split("--missing=")[1].rstrip(".")
    with pytest.warns(JaxgeoWarning, match="Dropped 1 "):
        assert 4 not in prepare(read_table(frame, missing=advised), "zinc").rows


def test_an_ordinary_999_is_not_reported():
    with warnings.catch_warnings(action="error"):
        assert prepare(changed("zinc", 4, 999), "zinc").y[4] == 999


@pytest.mark.parametrize(
    ("names", "geographic"),
    [
        (("Longitude (°E)", "LATITUDE"), True),
        (("long_dd", "lat_dd"), True),
        (("decimalLongitude", "decimalLatitude"), True),
        (("Easting (m)", "Northing (m)"), False),
        (("POINT_X", "POINT_Y"), False),
    ],
)
def test_coordinates_are_found_by_name(names, geographic):
    data = prepare(GLOBE.set_axis([*names, "z"], axis=1).iloc[:, ::-1], "z")
    assert (data.coord_names, data.geographic) == (names, geographic)


def test_longitudes_from_either_origin_and_in_either_order():
    expected = prepare(GLOBE, "z").points
    assert np.linalg.norm(expected - expected[0], axis=1).max() < 600
    np.testing.assert_allclose(prepare(GLOBE.assign(lon=GLOBE.lon % 360), "z").points, expected)
    with pytest.warns(JaxgeoWarning, match="'lon' as the longitude"):
        np.testing.assert_array_equal(prepare(GLOBE, "z", coords="lat,lon").points, expected)
    with pytest.warns(JaxgeoWarning, match="jumps by 360"):
        prepare(GLOBE, "z ~ lon")
    assert not prepare(GLOBE, "z", distance="euclidean").geographic


def test_sites_on_a_line_are_kept_with_a_notice():
    with pytest.warns(JaxgeoWarning, match="one line"):
        assert len(prepare(MEUSE.assign(y=0.3 * MEUSE.x + 5), "zinc").y) == 155


def test_duplicate_sites_are_named():
    prepare(GLOBE, "z").require_distinct_sites()
    twice = pd.concat([GLOBE, pd.DataFrame({"lon": [181], "lat": [-18], "z": [3]})])
    with pytest.raises(InputError, match=r"\(rows 2, 5\).*nugget"):
        prepare(twice, "z").require_distinct_sites()


def test_targets():
    data = prepare(MEUSE, "log(zinc) ~ sqrt(dist) + x")
    grid = pd.read_csv(data_path("meuse_grid.csv"))
    targets = data.targets(data_path("meuse_grid.csv"))
    np.testing.assert_allclose(targets.design[:, 1:].T, [np.sqrt(grid.dist), grid.x])
    np.testing.assert_array_equal(targets.points, grid[["x", "y"]])
    with pytest.warns(JaxgeoWarning, match="Dropped 1 "):
        assert data.targets(changed("dist", 0, None)[:2]).rows.tolist() == [1]


@pytest.mark.parametrize(
    ("formula", "sites", "message"),
    [
        ("zinc ~ elev", MEUSE[["x", "y"]], "needs 'elev' at the prediction sites"),
        ("zinc ~ C(soil)", changed("soil", 9, 4), "'4' at a prediction site.* row 9"),
        ("zinc ~ bs(elev, 4)", changed("elev", 9, 40), "outside its range"),
        ("zinc", GLOBE, "need the data's coordinates, x, y"),
    ],
)
def test_bad_targets(formula, sites, message):
    with pytest.raises(InputError, match=message):
        prepare(MEUSE, formula).targets(sites)


def test_an_example_equals_its_file():
    table = read_table(data_path("meuse.csv"))
    for name, column in MEUSE.items():
        np.testing.assert_array_equal(table.numbers(name), column)


def test_an_unknown_example():
    with pytest.raises(InputError, match="meuse, swiss_rainfall"):
        example("iris")
