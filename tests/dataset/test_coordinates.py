"""Names, notations and systems of coordinates."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from jaxgeo import InputError, read_table
from jaxgeo.dataset.prepare import prepare
from tests.surveys import UTM, noticed, on_the_globe, points, survey

pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")

PLANE, GLOBE = survey(), on_the_globe()


def assert_on_the_globe(data):
    assert (data.geographic, data.unit) == (True, "km")
    np.testing.assert_allclose(data.coords, GLOBE[["lon", "lat"]], atol=1e-7, rtol=0)


@pytest.mark.parametrize(
    "names",
    [
        *("sample_long,sample_lat", "LON_NAD83,LAT_NAD83", "SiteLongitude,SiteLatitude"),
        *("dec_long_va,dec_lat_va", "INTPTLON,INTPTLAT", "lng83,lat83", "XLONG,XLAT"),
        *("Start Longitude (E),Start Latitude (N)", "Längengrad,Breitengrad", "gps_lon,fix_lat"),
    ],
)
def test_degrees_under_longer_names(names):
    lon, lat = names.split(",")
    frame = GLOBE.set_axis([lon, lat, "z"], axis=1).assign(lat_error=1.0, lon_error=2.0)
    for coords in (None, (lon, lat), (lat, lon)):
        for distance in ("auto", "geographic"):
            assert_on_the_globe(prepare(frame, "z", coords=coords, distance=distance))


@pytest.mark.parametrize("names", ["along,lateral", "long_km,lat_km_s", "colony,plate"])
def test_words_that_only_resemble_those(names):
    frame = GLOBE.set_axis([*names.split(","), "z"], axis=1)
    assert not prepare(frame, "z", coords=names).geographic


@pytest.mark.parametrize("names", ["GPS_N,GPS_W", "Breite,Länge", "fix_lat,other"])
def test_latitude_first_under_other_names(names):
    frame = GLOBE[["lat", "lon", "z"]].set_axis([*names.split(","), "z"], axis=1)
    assert_on_the_globe(prepare(frame, "z", coords=names, distance="geographic"))


def test_metres_under_the_names_of_degrees():
    data, said = noticed(prepare, PLANE.rename(columns={"x": "my_lon", "y": "my_lat"}), "z")
    assert not data.geographic
    assert "on a plane" in said


@pytest.mark.parametrize(
    "form",
    [
        *("{d}°{m:02}'{s:02}\"{h}", "{d}º {m}′ {s}″ {h}", "{h} {d} {m} {s}", "{sign}{d}:{m}:{s}"),
        *("{d}d{m}m{s}s{h}", "{d}°{minutes:.8f}'{h}", "{degrees:.9f}{h}", "{sign}{degrees:.9f}°"),
        *("{d}-{m}-{s}{h}", "{d}° {m}' {s},0'' {h}"),
    ],
)
def test_minutes_and_seconds(form):
    def written(angle, letters):
        d, rest = divmod(round(abs(angle) * 3600), 3600)
        parts = {"d": d, "m": rest // 60, "s": rest % 60, "minutes": rest / 60}
        sides = {"h": letters[angle < 0], "sign": "-" * (angle < 0)}
        return form.format(degrees=abs(angle), **parts, **sides)

    frame = GLOBE.assign(
        lon=[written(a, "EW") for a in GLOBE.lon], lat=[written(a, "NS") for a in GLOBE.lat]
    )
    assert_on_the_globe(data := prepare(frame, "z"))
    np.testing.assert_array_equal(data.targets(frame).coords, data.coords)
    if "{h}" in form:
        assert_on_the_globe(prepare(frame.set_axis(["a", "b", "z"], axis=1), "z", coords="b,a"))


def test_the_sign_of_an_angle_under_one_degree_and_one_that_is_none():
    frame = GLOBE.assign(lat=["-0°30'", "0°30'S", "0°30'N", "0 30 00 s"] * 9)
    assert prepare(frame, "z").coords[:4, 1].tolist() == [-0.5, -0.5, 0.5, -0.5]
    with pytest.raises(InputError, match="row 1, which is no angle"):
        prepare(GLOBE.assign(lat=["64°30'N", "64°75'N"] * 18), "z")


def test_minutes_in_columns_of_their_own():
    frame = GLOBE[["z"]].assign(lon_deg=np.trunc(GLOBE.lon), lat_deg=np.trunc(GLOBE.lat))
    frame = frame.assign(lon_min=GLOBE.lon.abs() % 1 * 60, lat_min=GLOBE.lat % 1 * 60)
    assert_on_the_globe(prepare(frame, "z"))


@pytest.mark.parametrize("crs", [3857, 3395, 4087, 6933, 4807])
def test_a_distorting_system_is_measured_on_the_globe(crs):
    moved = points(GLOBE, 4326).to_crs(crs)
    plain = moved.get_coordinates().assign(z=GLOBE.z)
    for data in (prepare(moved, "z"), prepare(plain, "z", crs=crs)):
        assert_on_the_globe(data)
        assert data.settings()["stated"]["crs"] == f"EPSG:{crs}"
        np.testing.assert_array_equal(data.targets(plain).coords, data.coords)
    trend = prepare(moved, "z ~ x + y")
    np.testing.assert_allclose(trend.targets(GLOBE).design, trend.design, rtol=1e-8)


def test_the_plane_is_kept_when_asked_for_or_true_enough():
    data, said = noticed(prepare, points(GLOBE, 4326).to_crs(3857), "z", distance="euclidean")
    assert (data.geographic, data.unit) == (False, "m")
    assert "wrong by up to 13" in said
    data, said = noticed(prepare, PLANE, "z", crs=32632)
    assert (data.geographic, data.unit, data.crs, said) == (False, "m", UTM, "")
    assert_on_the_globe(prepare(points(GLOBE, 4326).to_crs(32627), "z", distance="geographic"))


def test_crs_picks_and_orders_the_columns():
    both = PLANE.assign(lon=GLOBE.lon, lat=GLOBE.lat)
    assert prepare(both, "z", crs=UTM).coord_names == ("x", "y")
    assert prepare(both, "z", crs=UTM, coords="y,x").coord_names == ("x", "y")
    assert_on_the_globe(prepare(GLOBE.set_axis(["x", "y", "z"], axis=1), "z", crs="EPSG:4326"))
    swapped = PLANE.rename(columns={"x": "b", "y": "a"})
    assert "far from where" in noticed(prepare, swapped, "z", crs=UTM, coords="a,b")[1]


@pytest.mark.parametrize(
    ("data", "crs", "message"),
    [
        (PLANE, "EPSG:0", "Unknown coordinate system"),
        (PLANE, 4978, "Geocentric"),
        (PLANE, "+proj=utm +zone=32 +nadgrids=some/grid.gsb", "names another file"),
        (PLANE, 4326, "not a longitude"),
        (GLOBE, UTM, "are degrees"),
        (points(PLANE), 32633, "states that it is in EPSG:32632"),
    ],
)
def test_a_wrong_crs(data, crs, message):
    with pytest.raises(InputError, match=message):
        prepare(data, "z", crs=crs)


def test_targets_in_degrees_for_projected_data():
    lon, lat = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(PLANE.x, PLANE.y)
    data = prepare(PLANE, "z ~ x", crs=UTM)
    np.testing.assert_array_equal(data.targets({"lat": lat, "lon": lon}).coords, data.coords)
    with pytest.raises(InputError, match="--crs"):
        prepare(PLANE, "z").targets({"lat": lat, "lon": lon})


def test_targets_follow_the_order_of_the_data():
    data = prepare(PLANE.rename(columns={"x": "east", "y": "north"}), "z", coords="north,east")
    np.testing.assert_array_equal(data.targets(PLANE).coords, data.coords)


def test_a_trend_in_longitude_whatever_the_origin():
    clean = prepare(GLOBE, "z ~ lon")
    turned = GLOBE.assign(lon=GLOBE.lon + 360)
    for data in (clean, prepare(turned, "z ~ lon")):
        for targets in map(data.targets, (GLOBE, turned)):
            np.testing.assert_allclose(targets.design, data.design, rtol=1e-14)
            np.testing.assert_array_equal(targets.points, data.points)
    mixed = prepare(GLOBE.assign(lon=GLOBE.lon + 360 * (GLOBE.index % 2)), "z ~ lon")
    assert np.ptp(mixed.design - clean.design, axis=0).max() < 1e-10
    np.testing.assert_allclose(mixed.targets(GLOBE).design, mixed.design)


SHAPES = shapely.set_srid(shapely.points(PLANE[["x", "y"]]), 32632)


@pytest.mark.parametrize(
    ("column", "crs"),
    [
        (SHAPES, None),
        (shapely.to_wkt(SHAPES), None),
        (shapely.to_wkt(shapely.force_3d(SHAPES)), None),
        ([f"SRID=32632;POINT({x} {y})" for x, y in zip(PLANE.x, PLANE.y, strict=True)], UTM),
        (shapely.to_wkb(SHAPES, byte_order=0), None),
        (shapely.to_wkb(SHAPES, include_srid=True), UTM),
        (shapely.to_wkb(SHAPES, hex=True, include_srid=True), UTM),
    ],
)
def test_a_column_of_geometry(column, crs):
    data = prepare(pd.DataFrame({"the_geom": column, "z": PLANE.z}), "z")
    np.testing.assert_array_equal(data.coords, PLANE[["x", "y"]])
    assert data.crs == crs


def test_geometry_that_may_be_degrees_or_is_broken():
    text = shapely.to_wkt(shapely.points(GLOBE[["lon", "lat"]]), rounding_precision=-1)
    assert "If these are degrees" in noticed(prepare, {"wkt": text, "z": GLOBE.z}, "z")[1]
    assert_on_the_globe(prepare(read_table({"wkt": text, "z": GLOBE.z}, crs=4326), "z"))
    text[3] = "POINT (1)"
    with pytest.raises(InputError, match="row 3"):
        prepare({"wkt": text, "z": GLOBE.z}, "z")
