"""Workbooks, Parquet, GeoJSON and tables in memory."""

import datetime
import json

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow
import pytest
import shapely

from jaxgeo import InputError, JaxgeoWarning, example, read_table
from jaxgeo.dataset.prepare import prepare
from tests.support import data_path

pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")

FORMULA = "log(zinc) ~ om + kind"
MEUSE = example("meuse").assign(
    kind=lambda frame: frame.soil.map({1: "clay", 2: "sand"}),
    day=pd.Timestamp("2020-01-02", tz="UTC"),
)
POINTS = geopandas.GeoDataFrame(
    MEUSE[["zinc", "om", "kind"]], geometry=geopandas.points_from_xy(MEUSE.x, MEUSE.y), crs=28992
)


def saved(write, name):
    def save(folder):
        write(folder / name)
        return folder / name

    return save


SOURCES = {
    "pandas": lambda _: MEUSE,
    "nullable": lambda _: MEUSE.convert_dtypes().astype({"kind": "category"}),
    "shuffled index": lambda _: MEUSE.set_axis(MEUSE.index[::-1]),
    "coordinates as index": lambda _: MEUSE.set_index(["x", "y"]),
    "strings": lambda _: MEUSE.astype("string"),
    "polars": lambda _: polars.from_pandas(MEUSE),
    "lazy": lambda _: polars.from_pandas(MEUSE).lazy().cast({"kind": polars.Categorical}),
    "arrow": lambda _: pyarrow.table(MEUSE),
    "dict": lambda _: {name: column.to_numpy() for name, column in MEUSE.items()},
    "records": lambda _: MEUSE.to_dict("records"),
    "structured": lambda _: MEUSE.to_records(index=False),
    "geopandas": lambda _: POINTS,
    "xlsx": saved(MEUSE.drop(columns="day").to_excel, "a.xlsx"),
    "parquet": saved(MEUSE.astype({"kind": "category"}).to_parquet, "a.parquet"),
    "polars parquet": saved(lambda path: polars.from_pandas(MEUSE).write_parquet(path), "a.pq"),
    "geoparquet": saved(POINTS.to_parquet, "a.parquet"),
    "geojson": saved(POINTS.to_file, "a.geojson"),
}


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_gives_the_same_arrays(source, tmp_path):
    data = prepare(SOURCES[source](tmp_path), FORMULA)
    kept = MEUSE.dropna()
    np.testing.assert_array_equal(data.rows, kept.index)
    np.testing.assert_array_equal(data.y, np.log(kept.zinc))
    np.testing.assert_array_equal(data.coords, kept[["x", "y"]])
    np.testing.assert_array_equal(data.design.T, [np.ones(len(kept)), kept.om, kept.kind == "sand"])
    assert not data.geographic


def test_plain_arrays():
    coords, zinc = MEUSE[["x", "y"]].to_numpy(), MEUSE.zinc.to_numpy()
    for source in (np.c_[coords, zinc], (*coords.T, zinc), {"coords": coords, "z": zinc}):
        data = prepare(source, "z")
        np.testing.assert_array_equal(np.c_[data.coords, data.y], np.c_[coords, zinc])
    masked = np.ma.masked_equal(np.c_[coords, zinc], 1022)
    assert prepare(masked, "z").rows[0] == 1


@pytest.mark.parametrize("source", [None, 3, [], np.zeros(5), {"x": [1, 2], "y": [1]}, {}])
def test_what_is_no_table(source):
    with pytest.raises(InputError, match="table"):
        read_table(source)


@pytest.mark.parametrize("suffix", [None, "parquet", "geojson"])
def test_a_geographic_crs_is_respected(suffix, tmp_path):
    source = degrees = POINTS.assign(x=MEUSE.x, y=MEUSE.y).to_crs(4326)
    if suffix:
        source = tmp_path / f"a.{suffix}"
        (degrees.to_parquet if suffix == "parquet" else degrees.to_file)(source)
    data = prepare(source, "zinc")
    assert (data.geographic, data.unit) == (True, "km")
    np.testing.assert_allclose(data.coords, degrees.get_coordinates(), rtol=1e-12)


def test_a_projected_crs_gives_its_unit(tmp_path):
    POINTS.to_parquet(tmp_path / "a.parquet")
    assert prepare(POINTS, "zinc").unit == prepare(tmp_path / "a.parquet", "zinc").unit == "m"


def test_prediction_sites_are_transformed_to_the_crs():
    data = prepare(POINTS, "zinc")
    np.testing.assert_array_equal(data.targets(POINTS).coords, data.coords)
    for crs in (3857, 4326):
        np.testing.assert_allclose(data.targets(POINTS.to_crs(crs)).coords, data.coords, atol=2e-3)


def test_geometry_that_is_no_plain_point(tmp_path):
    def features(*shapes):
        items = [{"geometry": shape, "properties": {"z": 1}} for shape in shapes]
        (tmp_path / "a.json").write_text(json.dumps({"features": items}))
        return tmp_path / "a.json"

    with pytest.warns(JaxgeoWarning, match="third coordinate"):
        table = read_table(features({"type": "Point", "coordinates": [5, 50, 12]}, None))
    np.testing.assert_array_equal(table.numbers("latitude"), [50, np.nan])
    with pytest.warns(JaxgeoWarning, match="third coordinate"):
        read_table(POINTS.set_geometry(POINTS.force_3d()))
    for source in (features(shapely.box(0, 0, 1, 1).__geo_interface__), POINTS.buffer(1)):
        with pytest.raises(InputError, match=r"row 0 .* Polygon"):
            read_table(source)


def test_a_workbook_with_notes_titles_and_mixed_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for name, value in (("May", 1.234), ("June", 7)):
        sheet = book.create_sheet(name)
        day = datetime.date(2020, 1, 2)
        for row in (["Survey"], [], ["x", "y", "z", "day"], [1, 2, value, day], [3, 4, "2,5", day]):
            sheet.append([None, *row])
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(JaxgeoWarning, match=r"sheet 'May' .* June"):
        table = read_table(tmp_path / "a.xlsx")
    assert table.numbers("z").tolist() == [1.234, 2.5]
    assert read_table(tmp_path / "a.xlsx", sheet="june").numbers("z")[0] == 7
    with pytest.raises(InputError, match="2020-01-02"):
        table.numbers("day")
    with pytest.raises(InputError, match="no sheet 'July'"):
        read_table(tmp_path / "a.xlsx", sheet="July")


def test_an_old_workbook():
    table = read_table(data_path("old_workbook.xls"))
    np.testing.assert_array_equal(table.numbers("zinc"), [3.5, np.nan, 1.234])
    assert list(table.labels("soil")) == ["clay", "sand", "clay"]
