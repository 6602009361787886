"""Maps out: GDAL must read them back with the right place and values."""

import json
import re
import shlex

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
from scipy.spatial.distance import cdist

import jaxgeo
from jaxgeo import InputError
from jaxgeo.analyses.krige import large_rasters
from tests.support import ROOT, run_cli
from tests.surveys import CORNER, HEIGHTS, KNOWN, UTM, on_the_globe, points, survey, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")

PLANE = survey()
HOLED = np.where(np.arange(80).reshape(8, 10) % 7 == 3, np.nan, HEIGHTS)


def krige(formula="z ~ elev", data=PLANE, **options):
    return jaxgeo.krige(data, formula, **{"method": "ml", "fix": KNOWN, "crs": UTM, **options})


def by_hand(xy, elev=None):
    """The means of ordinary or universal kriging, from its equations."""
    sites = PLANE[["x", "y"]].to_numpy()
    design, new = np.ones((len(sites), 1)), np.ones((len(xy), 1))
    if elev is not None:
        design, new = np.c_[design, PLANE.elev], np.c_[new, elev]
    among, towards = (
        KNOWN["sill"] * np.exp(-cdist(sites, b) / KNOWN["range"]) for b in (sites, xy)
    )
    among += KNOWN["nugget"] * np.eye(len(sites))
    system = np.block([[among, design], [design.T, np.zeros((design.shape[1],) * 2)]])
    return PLANE.z.to_numpy() @ np.linalg.solve(system, np.r_[towards, new.T])[: len(sites)]


def read_back(path):
    """GDAL's centres and means of the cells with data, and the open file's profile."""
    with rasterio.open(path) as file:
        mean = file.read(file.descriptions.index("mean") + 1, masked=True)
        xy = np.column_stack(file.xy(*np.nonzero(~np.ma.getmaskarray(mean))))
        return xy, mean.compressed(), file.profile


def test_a_raster_comes_back_on_its_own_cells(tmp_path):
    result = krige(at=write_raster(tmp_path / "dem.tif", HOLED))
    result.save(tmp_path / "out")
    jaxgeo.load(tmp_path / "out").to_geotiff(tmp_path / "again.tif")
    for path in (tmp_path / "out" / "predictions.tif", tmp_path / "again.tif"):
        xy, mean, profile = read_back(path)
        assert (profile["crs"], tuple(profile["transform"])[:6]) == (UTM, CORNER)
        np.testing.assert_allclose(mean, by_hand(xy, HOLED[~np.isnan(HOLED)]), rtol=1e-9)
    grid = result.to_xarray()
    assert pyproj.CRS.from_cf(grid["spatial_ref"].attrs).to_string() == UTM
    assert grid["mean"].sel(x=xy[20, 0], y=xy[20, 1]) == mean[20]
    np.testing.assert_array_equal(np.isnan(grid["variance"]), np.isnan(HOLED))


def test_a_raster_in_another_system_keeps_it(tmp_path):
    path = write_raster(tmp_path / "a.tif", corner=(0.002, 0, 9, 0, -0.001, 55.953), crs=4326)
    krige(at=path).to_geotiff(tmp_path / "out.tif")
    xy, mean, profile = read_back(tmp_path / "out.tif")
    moved = np.column_stack(pyproj.Transformer.from_crs(4326, UTM, always_xy=True).transform(*xy.T))
    assert profile["crs"] == "EPSG:4326"
    np.testing.assert_allclose(mean, by_hand(moved, HEIGHTS.ravel()), rtol=1e-9)


@pytest.mark.parametrize("grid", [10, (1, 4)])
def test_a_grid(grid, tmp_path):
    krige("z", grid=grid).save(tmp_path)
    xy, mean, profile = read_back(tmp_path / "predictions.tif")
    assert profile["crs"] == UTM
    assert profile["transform"].e < 0
    np.testing.assert_allclose(mean, by_hand(xy), rtol=1e-9)


def test_a_grid_across_the_date_line(tmp_path):
    globe = on_the_globe()
    globe["lon"] = (globe.lon + 380.5) % 360 - 180
    result = krige("z", globe, grid=6, crs=None, method="idw", fix=None)
    result.to_geotiff(tmp_path / "a.tif")
    xy, mean, profile = read_back(tmp_path / "a.tif")
    assert (profile["crs"], profile["width"]) == ("EPSG:4326", 6)
    again = krige(
        "z", globe, at={"lon": xy[:, 0], "lat": xy[:, 1]}, crs=None, method="idw", fix=None
    )
    np.testing.assert_allclose(mean, again["predictions"]["mean"])


def test_points_keep_their_ids_and_replace_an_older_map(tmp_path):
    krige("z", grid=10).save(tmp_path)
    targets = PLANE[:4].assign(x=PLANE.x + 7, site=["007", "=A1", "é", "T4"])
    (result := krige(at=targets)).save(tmp_path, overwrite=True)
    assert not (tmp_path / "predictions.tif").exists()
    assert list(pd.read_csv(tmp_path / "predictions.csv").site) == ["007", "'=A1", "é", "T4"]
    layer = geopandas.read_file(tmp_path / "predictions.gpkg")
    assert (layer.crs, list(layer.site)) == (UTM, list(targets.site))
    np.testing.assert_allclose(layer["mean"], by_hand(layer.get_coordinates(), targets.elev))
    assert jaxgeo.load(tmp_path)["settings"]["crs"] == UTM
    assert result.to_xarray()["site"].to_numpy().tolist() == list(targets.site)
    assert "007" in repr(result)
    with pytest.raises(InputError, match="not on a grid"):
        result.to_geotiff(tmp_path / "a.tif")
    with pytest.raises(InputError, match="already exists"):
        result.to_geopackage(tmp_path / "predictions.gpkg")
    assert krige(leave_one_out=True)["predictions"]["site"] == list(PLANE.site)


@pytest.mark.parametrize("options", [{"fix": {"range": 300}}, {"method": "bayes", "draws": 100}])
def test_strips_give_the_map_that_one_piece_does(options, tmp_path, monkeypatch):
    options = {"at": write_raster(tmp_path / "dem.tif", HOLED), **options}
    whole = krige(**options)["predictions"]["mean"]
    monkeypatch.setattr(large_rasters, "cells_at_once", lambda memory: 40)
    result = krige(**options)
    assert len(result["predictions"]["mean"]) < result["cells"] == len(whole)
    result.save(tmp_path / "out")
    loaded = jaxgeo.load(tmp_path / "out")
    loaded.save(tmp_path / "out", overwrite=True)
    np.testing.assert_allclose(read_back(tmp_path / "out" / "predictions.tif")[1], whole, rtol=1e-6)
    with pytest.raises(InputError, match="Only a sample"):
        loaded.to_geotiff(tmp_path / "a.tif")


def test_the_manual_goes_from_a_shapefile_to_a_verdict_and_a_geotiff(tmp_path):
    points(PLANE.drop(columns="elev").rename(columns={"z": "ph"})).to_file(tmp_path / "sites.shp")
    write_raster(tmp_path / "dem.tif")
    page = (ROOT / "docs" / "gis.md").read_text("utf-8")
    cv, krige = (shlex.split(line) for line in re.findall(r"^    jaxgeo (.*)", page, re.M)[:2])
    judged = run_cli(*cv, "--json", cwd=tmp_path)
    assert judged.returncode == 0, judged.stderr
    document = json.loads(judged.stdout)
    assert document["settings"]["crs"] == UTM
    assert "elev" in document["comparison"][0]["model"]
    assert (done := run_cli(*krige, cwd=tmp_path)).returncode == 0, done.stderr
    xy, mean, profile = read_back(tmp_path / "map" / "predictions.tif")
    assert profile["crs"] == UTM
    truth = 0.2 * HEIGHTS.ravel() + np.sin((xy[:, 0] - 500_000) / 200)
    assert np.sqrt(np.mean((mean - truth) ** 2)) < truth.std() / 3
