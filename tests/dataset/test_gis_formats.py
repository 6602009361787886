"""Vector files, rasters, archives and text layouts; their limits, and what they open."""

import bz2
import gzip
import io
import json
import lzma
import sqlite3
import sys
import tarfile
import threading
import tracemalloc
import zipfile
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pyarrow
import pyarrow.parquet
import pyproj
import pytest
import rasterio
import shapely

from jaxgeo import InputError, read_table
from jaxgeo.analyses.pattern.windows import frame_of
from jaxgeo.dataset.prepare import prepare, prepare_sites
from jaxgeo.dataset.readers import limits
from tests.surveys import HEIGHTS, UTM, noticed, points, survey, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")

PLANE = survey()
POINTS = points(PLANE)
CSV = PLANE.to_csv(index=False)
NUMBERS = PLANE[["x", "y", "elev", "z"]]


def assert_clean(source, crs=None, formula="z ~ elev", **options):
    data = prepare(source, formula, **options)
    np.testing.assert_array_equal(np.c_[data.coords, data.design[:, 1], data.y], NUMBERS)
    assert data.crs == crs


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def tarred(name, content):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w:gz") as archive:
        (part := tarfile.TarInfo(name)).size = len(content)
        archive.addfile(part, io.BytesIO(content))
    return stream.getvalue()


def saved(folder, content):
    (folder / "a").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "a"


def with_note(note):
    return PLANE.assign(note=np.where(PLANE.index == 7, note, "dry")).to_csv(index=False)


BODY = NUMBERS.to_csv(index=False, header=False, sep=" ")
TEXTS = {
    "GSLIB": "Sites\n4\nx\ny\nelev\nz\n" + BODY,
    "Geo-EAS": "\n 4  36 1 1\nEasting   m\nNorthing  m\nelev\nz     ppm\n" + BODY,
    "RDB": "# a\tb, c\n" * 500 + CSV.replace(",", "\t").replace("\n", "\n5s\t9n\t9n\t4n\t6n\n", 1),
    "zip": zipped({"data/a.csv": CSV, "README.txt": "a,b", "__MACOSX/data/._a.csv": "?"}),
    "tar": tarred("./data/a.csv", CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "JSON records": PLANE.to_json(orient="records"),
    "long cell": with_note("wet, soft; " * 20_000),
    **{ascii(mark): with_note(f"wet{mark}soft") for mark in "\u2028\u2029\x85\x0b\x0c\x1c"},
    "separators as line ends": CSV.replace("\n", "\u2028"),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_layouts_and_archives(form, tmp_path):
    assert_clean(saved(tmp_path, TEXTS[form]))


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "fgb"])
def test_vector_files(suffix, tmp_path):
    options = {"SPATIAL_INDEX": "NO"} if suffix == "fgb" else {}
    POINTS.to_file(tmp_path / f"sites.{suffix}", **options)
    assert_clean(tmp_path / f"sites.{suffix}", UTM)
    members = {f"GIS/{path.name.upper()}": path.read_bytes() for path in tmp_path.iterdir()}
    assert_clean(saved(tmp_path, zipped(members)), UTM)


def test_a_shapefile_that_lacks_a_part(tmp_path):
    POINTS.to_file(path := tmp_path / "a.shp")
    (tmp_path / "a.prj").unlink()
    assert_clean(path)
    assert_clean(read_table(path, crs=32632), UTM)
    (tmp_path / "a.shx").unlink()
    with pytest.raises(InputError, match=r"needs its \.shx"):
        read_table(path)


def test_layers_and_members(tmp_path):
    path = tmp_path / "a.gpkg"
    POINTS.buffer(50).envelope.to_file(path, layer="plots")
    POINTS.to_file(path, layer="may")
    POINTS[:5].to_file(path, layer="june")
    assert "--layer picks june" in noticed(assert_clean, path, UTM)[1]
    assert len(read_table(path, layer="June")) == 5
    assert (
        frame_of(prepare_sites(path), path).window.area
        == POINTS.buffer(50).envelope.union_all().area
    )
    two = saved(tmp_path, zipped({"a.csv": "x,y\n1,2\n", "b.csv": CSV}))
    assert_clean(read_table(two, layer="b"))
    for source, layer in ((path, "july"), (two, None)):
        with pytest.raises(InputError, match=r"from: (plots|a\.csv)"):
            read_table(source, layer=layer)


class Wkb(pyarrow.ExtensionType):
    """Makes pyarrow write Parquet's own geometry type."""

    def __init__(self, metadata):
        self.metadata = metadata
        super().__init__(pyarrow.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return self.metadata

    @classmethod
    def __arrow_ext_deserialize__(cls, storage, metadata):
        return cls(metadata)


@pytest.mark.parametrize("form", ["EWKB", "WKT CRS", "native", "GeoArrow", "struct"])
def test_parquet_geometry(form, tmp_path):
    path, crs = tmp_path / "a.parquet", pyproj.CRS(UTM)
    shapes = shapely.set_srid(np.array(POINTS.geometry), 32632)
    column = pyarrow.array(shapely.to_wkb(shapes, include_srid=form == "EWKB"))
    if form in ("native", "GeoArrow"):
        column = Wkb(json.dumps({"crs": crs.to_json_dict()}).encode()).wrap_array(column)
    table = pyarrow.table(PLANE[["elev", "z"]]).append_column("geom", column)
    if form in ("EWKB", "WKT CRS"):
        stated = {"crs": crs.to_wkt()} if form == "WKT CRS" else {}
        geo = {"primary_column": "geom", "columns": {"geom": stated}}
        table = table.replace_schema_metadata({"geo": json.dumps(geo)})
    pyarrow.parquet.write_table(table, path, store_schema=form != "native")
    if form == "struct":
        POINTS.to_parquet(path, geometry_encoding="geoarrow")
    assert_clean(path, UTM)


def test_windows_in_other_systems(tmp_path):
    sites = prepare_sites(POINTS)
    box = shapely.box(499_900, 6_199_900, 501_100, 6_200_900)
    outline = POINTS[:1].set_geometry([box], crs=UTM)
    outline.to_crs(3035).to_file(tmp_path / "a.shp")
    outline.to_crs(4326).to_file(tmp_path / "a.geojson", RFC7946="YES", COORDINATE_PRECISION=12)
    corners = shapely.get_coordinates(box)
    windows = [tmp_path / "a.shp", tmp_path / "a.geojson", outline.to_crs(3857), box.wkt, corners.T]
    for window in (*windows, box.__geo_interface__, dict(zip("xy", corners.T, strict=True))):
        assert frame_of(sites, window).window.area == pytest.approx(1.2e6, rel=1e-6)
    mercator = prepare_sites(POINTS.to_crs(3857))
    west, south, east, north = outline.to_crs(3857).total_bounds
    for window in (outline, (west, east, south, north)):
        assert frame_of(mercator, window).window.area == pytest.approx(1.2, rel=0.01)


def flipped(path):
    return write_raster(path, HEIGHTS[::-1], (100, 0, 500_000, 0, 100, 6_200_000))


def packed(path):
    return saved(path.parent, zipped({"dem.tif": write_raster(path).read_bytes()})).rename(
        path.with_suffix(".zip")
    )


RASTERS = {
    "plain": write_raster,
    "ASCII": lambda path: write_raster(path.with_suffix(".asc"), driver="AAIGrid"),
    "scaled": lambda path: write_raster(
        path, (2 * HEIGHTS - 200).astype("int16"), scales=[0.5], offsets=[100]
    ),
    "south up": flipped,
    "turned": lambda path: write_raster(path, HEIGHTS.T, (0, 100, 500_000, -100, 0, 6_200_800)),
    "world file": lambda path: write_raster(path, TFW="YES", PROFILE="BASELINE"),
    "bands": lambda path: write_raster(
        path, np.stack([-HEIGHTS, HEIGHTS]), descriptions=["depth", "dem"]
    ),
    "zipped": packed,
}


@pytest.mark.parametrize("form", RASTERS)
def test_covariates_are_the_cells_under_the_sites(form, tmp_path):
    path = RASTERS[form](tmp_path / "dem.tif")
    for raster in (path, [f"dem={path}"], {"dem": path}):
        assert_clean(PLANE, UTM, "z ~ dem", raster=raster)
    data = prepare(POINTS.to_crs(4326), "z ~ dem", raster=path)
    np.testing.assert_array_equal(data.design[:, 1], PLANE.elev)
    np.testing.assert_array_equal(data.targets(POINTS).design, data.design)


def test_a_raster_whose_longitudes_start_at_zero(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.arange(36.0)[None], (10, 0, 0, 0, -180, 90), 4326)
    frame = {"lon": [-175, -5, 5, 15, 175], "lat": [1, 9, 2, 4, 3], "z": [1, 4, 2, 8, 5]}
    assert prepare(frame, "z ~ a", raster=path).design[:, 1].tolist() == [18, 35, 0, 1, 17]
    with pytest.raises(InputError, match="--crs"):
        prepare(PLANE, "z ~ a", raster=path)


@pytest.mark.parametrize("mark", ["nodata", "NaN", "mask", "mask file", "missing"])
def test_cells_with_no_data_are_left_out(mark, tmp_path):
    hidden = PLANE.elev[3] == HEIGHTS
    values = np.where(hidden, np.nan if mark == "NaN" else -999.9, HEIGHTS).astype("float32")
    path = write_raster(tmp_path / "dem.tif", values, nodata=-999.9 if mark == "nodata" else None)
    if "mask" in mark:
        with (
            rasterio.Env(GDAL_TIFF_INTERNAL_MASK=mark == "mask"),
            rasterio.open(path, "r+") as file,
        ):
            file.write_mask(~hidden)
    missing = [-999.9] * (mark == "missing")
    data = prepare(read_table(PLANE, raster=path, missing=missing), "z ~ dem")
    np.testing.assert_array_equal(data.rows, np.flatnonzero(PLANE.elev != PLANE.elev[3]))
    cells = data.targets(path)
    if mark != "missing":
        np.testing.assert_array_equal(cells.design[:, 1], HEIGHTS[~hidden])
        assert cells.coords[-1].tolist() == [500_950, 6_200_050]


def test_a_raster_far_larger_than_memory_is_sampled_in_tiles(tmp_path):
    side, path = 60_000, tmp_path / "dem.tif"
    corner = rasterio.Affine(100, 0, 500_000 - 3e6, 0, -100, 6_200_800 + 3e6)
    layout = {"tiled": True, "sparse_ok": True, "nodata": -1}
    with rasterio.open(path, "w", "GTiff", side, side, 1, UTM, corner, "float64", **layout) as file:
        file.write(HEIGHTS, 1, window=((30_000, 30_008), (30_000, 30_010)))
    assert_clean(PLANE, UTM, "z ~ dem", raster=path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"corner": (100, 0, 0, 0, -100, 0)}, "No site lies"),
        ({"corner": (1, 0, 0, 0, 1, 0), "crs": None}, "not georeferenced"),
        ({"values": np.stack([HEIGHTS] * 2)}, "bands a_1, a_2"),
    ],
)
@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_bad_rasters(change, message, tmp_path):
    with pytest.raises(InputError, match=message):
        prepare(POINTS, "z ~ dem", raster={"dem": write_raster(tmp_path / "a.tif", **change)})


@pytest.mark.parametrize("module", ["pyogrio", "rasterio"])
def test_the_missing_extra_is_named(module, tmp_path, monkeypatch):
    POINTS.to_file(path := tmp_path / "a.gpkg")
    path = write_raster(tmp_path / "a.tif") if module == "rasterio" else path
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"jaxgeo\[gis\]"):
        read_table(path)


@pytest.fixture
def server(monkeypatch):
    """The address of a server of this test's own, and the requests that it got."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as listening:
        threading.Thread(target=listening.serve_forever, args=[0.01], daemon=True).start()
        yield f"/vsicurl/http://127.0.0.1:{listening.server_port}", requests
        listening.shutdown()


def virtual_raster(source):
    return (
        '<VRTDataset rasterXSize="10" rasterYSize="8"><Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2'
        '</MDI></Metadata><VRTRasterBand dataType="Byte" band="1"><SimpleSource><SourceFilename>'
        f"{source}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )


def test_no_file_leads_to_the_network(server, tmp_path):
    address, requests = server
    layer = f'<OGRVRTLayer name="a"><SrcDataSource>{address}/a.csv</SrcDataSource></OGRVRTLayer>'
    texts = {"a.tif": virtual_raster(f"{address}/a.tif")}
    texts |= dict.fromkeys(("a.shp", "a.gpkg"), f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>")
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    for path in (*(tmp_path / name for name in texts), f"{address}/a.tif"):
        with pytest.raises(InputError, match=r"VRT|address"):
            read_table(path)
    overviews = (
        f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{address}/b.tif</MDI></Metadata>'
    )
    companions = {".aux.xml": f"<PAMDataset>{overviews}</PAMDataset>"}
    companions |= dict.fromkeys((".msk", ".ovr"), virtual_raster(f"{address}/c.tif"))
    for number, (ending, text) in enumerate(companions.items()):
        path = write_raster(tmp_path / f"{number}.tif")
        path.with_name(path.name + ending).write_text(text)
        with suppress(InputError):
            assert len(read_table(path)) == 80
    with rasterio.open(path := write_raster(tmp_path / "inner.tif"), "r+") as file:
        file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=f"{address}/d.tif")
    with pytest.raises(InputError, match="overviews"):
        read_table(path)
    assert requests == []
    # GDAL, left to itself, does go there.
    with suppress(rasterio.RasterioIOError), noticed(rasterio.open, tmp_path / "a.tif")[0] as file:
        file.read()
    assert requests


def test_a_geopackage_opens_no_other_file(tmp_path):
    POINTS.to_file(path := tmp_path / "a.gpkg")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        sql = f"CREATE VIRTUAL TABLE b USING VirtualOGR('{saved(tmp_path, CSV)}')"
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'b', 'b', 0, ?)", [sql])
    with pytest.raises(InputError, match="virtual table 'b'"):
        read_table(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({f"{n}.csv": "" for n in range(1001)}), "1,000 files"),
        (zipped({"a.csv": CSV * 1000}), "unpacked, is over"),
        (gzip.compress(CSV.encode() * 1000), "unpacked, is over"),
        (zipped({"a.csv": CSV})[:-30], "zip archive"),
        (b"II*\x00 cut short", "as a raster"),
        (b"SQLite format 3\x00 cut short", "as a GeoPackage"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_archives_have_limits_and_damage_is_named(content, message, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_BYTES", 1_000_000)
    with pytest.raises(InputError, match=message):
        read_table(saved(tmp_path, content))


def test_a_wide_header_is_refused_in_little_memory(tmp_path):
    header, *rows = CSV.splitlines()
    names = header + "".join(f",c{i}" for i in range(10_000))
    path = saved(tmp_path, "\n".join([names, *rows * 140]))
    tracemalloc.start()
    with pytest.raises(InputError, match="limit of 5,000 columns"):
        read_table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
