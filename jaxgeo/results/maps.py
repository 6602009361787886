"""Predictions for a GIS: GeoTIFF, GeoPackage and xarray."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgeo.dataset.crs import definition
from jaxgeo.dataset.extras import gis_module
from jaxgeo.dataset.readers.raster import Cells, Lattice

if TYPE_CHECKING:
    import pandas as pd

Columns = Mapping[str, np.ndarray]

_STRIP_CELLS = 2**18
_FEWEST_CELLS, _SPARSEST = 25, 20


def cells_around(x: np.ndarray, y: np.ndarray, crs: str | None) -> Cells | None:
    """The north-up lattice whose cells have these centres, if they fill a fair part of one."""
    gaps = [np.diff(np.unique(axis)) for axis in (x, y)]
    gaps = [gap[gap > 1e-6 * gap.max(initial=0)] for gap in gaps]
    if not any(map(len, gaps)):
        return None
    steps, places = [], []
    for offset, gap in zip((x - x.min(), y.max() - y), gaps, strict=True):
        step = (gap if len(gap) else np.concatenate(gaps)).min()
        step = offset.max() / round(offset.max() / step) if len(gap) else step
        if np.abs(offset / step - (place := np.round(offset / step))).max() > 1e-3:
            return None
        steps.append(step)
        places.append(place.astype(int))
    (column, row), (across, down) = places, steps
    height, width = int(row.max()) + 1, int(column.max()) + 1
    most = len(x) * (_SPARSEST if len(x) >= _FEWEST_CELLS else 1)
    if height * width > most or len(np.unique(numbers := row * width + column)) < len(x):
        return None
    transform = (across, 0.0, x.min() - across / 2, 0.0, -down, y.max() + down / 2)
    return Cells(Lattice(transform, (height, width), crs), numbers)


@contextmanager
def geotiff(
    path: Path, lattice: Lattice, names: Sequence[str]
) -> Iterator[Callable[[np.ndarray, Columns], None]]:
    """Yield a function that writes the cells of some whole rows, with a band for each name."""
    rasterio = gis_module("rasterio", "Writing a GeoTIFF")
    height, width = lattice.shape
    depth = max(1, _STRIP_CELLS // width)

    def write(numbers: np.ndarray, columns: Columns) -> None:
        order = np.argsort(numbers)
        row, column = np.divmod(numbers[order], width)
        for part in np.split(np.arange(len(row)), np.flatnonzero(np.diff(row // depth)) + 1):
            top, bottom = int(row[part[0]]), int(row[part[-1]]) + 1
            strip = np.full((bottom - top, width), np.nan)
            for band, name in enumerate(names, start=1):
                strip[row[part] - top, column[part]] = columns[name][order[part]]
                file.write(strip, band, window=((top, bottom), (0, width)))

    with warnings.catch_warnings(action="ignore"):  # A grid of unit cells looks unplaced to it.
        file = rasterio.open(
            path.absolute(), "w", driver="GTiff", height=height, width=width, count=len(names),
            dtype="float64", nodata=np.nan, crs=lattice.crs and definition(lattice.crs).to_wkt(),
            transform=rasterio.Affine(*lattice.transform), compress="deflate", zlevel=1,
            predictor=3, interleave="band", bigtiff="if_safer", sparse_ok=True,
        )  # fmt: skip
    with rasterio.Env(GDAL_CACHEMAX=2**27), file:
        file.descriptions = tuple(names)
        yield write


def write_geopackage(path: Path, frame: "pd.DataFrame", crs: str | None) -> None:
    """One layer, `predictions`, of points at the columns x and y."""
    pyogrio = gis_module("pyogrio", "Writing a GeoPackage")
    import shapely

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.raw.write(
            str(path.absolute()),
            shapely.to_wkb(shapely.points(frame["x"], frame["y"])),
            [column.to_numpy() for _, column in frame.items()],
            list(frame),
            layer="predictions",
            driver="GPKG",
            geometry_type="Point",
            crs=crs,
            dataset_options={"VERSION": "1.2"},
        )


def to_xarray(
    frame: "pd.DataFrame", names: Sequence[str], cells: Cells | None, crs: str | None
) -> Any:
    """With the CRS as the CF conventions, and so rioxarray and GDAL, expect it."""
    xarray = gis_module("xarray", "Export to xarray")
    if cells is None:
        dataset = xarray.Dataset.from_dataframe(frame.set_index("row"))
        dataset = dataset.set_coords([name for name in dataset if name not in names])
    else:
        lattice, crs = cells.lattice, cells.lattice.crs
        height, width = lattice.shape
        grids = np.full((len(names), height * width), np.nan)
        grids[:, cells.numbers] = frame[list(names)].to_numpy().T
        x, y = lattice.centres(np.arange(height * width)).T.reshape(2, height, width)
        turned = lattice.transform[1] or lattice.transform[3]
        axes = (
            {"xc": (("y", "x"), x), "yc": (("y", "x"), y)} if turned else {"x": x[0], "y": y[:, 0]}
        )
        layers = zip(names, grids.reshape(-1, height, width), strict=True)
        dataset = xarray.Dataset({name: (("y", "x"), grid) for name, grid in layers}, axes)
    if crs is not None:
        dataset = dataset.assign_coords(spatial_ref=((), 0, definition(crs).to_cf()))
        for name in names:
            dataset[name].attrs["grid_mapping"] = "spatial_ref"
    return dataset
