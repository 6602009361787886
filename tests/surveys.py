"""Small seeded surveys, and rasters to go with them."""

import warnings

import numpy as np
import pandas as pd

KNOWN = {"sill": 4.0, "range": 300.0, "nugget": 0.5}
UTM = "EPSG:32632"
CORNER = (100.0, 0.0, 500_000.0, 0.0, -100.0, 6_200_800.0)
HEIGHTS = 100 + 2.0 * np.arange(10) + 3.5 * np.arange(8)[:, None] + np.eye(8, 10)


def survey(n=36):
    """In metres, with the covariate `elev` from HEIGHTS."""
    rng = np.random.default_rng(0)
    east, south = rng.integers(0, (1000, 800), (n, 2)).T + 0.5
    elev = HEIGHTS[(south // 100).astype(int), (east // 100).astype(int)]
    z = (0.2 * elev + np.sin(east / 200) + rng.normal(size=n)).round(3)
    sites = [f"S{row:02}" for row in range(n)]
    return pd.DataFrame(
        {"site": sites, "x": 500_000 + east, "y": 6_200_800 - south, "elev": elev, "z": z}
    )


def on_the_globe(n=36):
    """In Iceland, at whole seconds of arc."""
    lon, lat = np.random.default_rng(1).integers(0, (4000, 2000), (n, 2)).T / 3600
    return pd.DataFrame({"lon": lon - 21, "lat": lat + 64, "z": survey(n).z})


def points(frame, crs=UTM):
    import geopandas

    names = ["x", "y"] if "x" in frame else ["lon", "lat"]
    shapes = geopandas.points_from_xy(*frame[names].to_numpy().T)
    return geopandas.GeoDataFrame(frame.drop(columns=names), geometry=shapes, crs=crs)


def write_raster(path, values=HEIGHTS, corner=CORNER, crs=UTM, driver="GTiff", **options):
    import rasterio

    bands = values.reshape(-1, *values.shape[-2:])
    count, height, width = bands.shape
    tags = {
        key: options.pop(key) for key in ("descriptions", "scales", "offsets") if key in options
    }
    with rasterio.open(
        path,
        "w",
        driver,
        width,
        height,
        count,
        crs,
        rasterio.Affine(*corner),
        bands.dtype,
        **options,
    ) as file:
        file.write(bands)
        for key, value in tags.items():
            setattr(file, key, value)
    return path


def noticed(function, *args, **options):
    """What the call returns, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return function(*args, **options), " ".join(str(each.message) for each in caught)
