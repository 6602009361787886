"""The result of `krige`."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgeo.core.errors import InputError
from jaxgeo.dataset.crs import LONGITUDE_LATITUDE
from jaxgeo.dataset.degrees import unwrapped
from jaxgeo.dataset.readers.raster import Cells, Lattice
from jaxgeo.results import maps
from jaxgeo.results.display import Section
from jaxgeo.results.export import write_csv
from jaxgeo.results.result import Result
from jaxgeo.results.store import DOCUMENT, atomic_file, check_destination, check_file

if TYPE_CHECKING:
    import pandas as pd

    from jaxgeo.analyses.common.analysis import Analysis
    from jaxgeo.dataset.dataset import Dataset, Targets

TABLE, GEOTIFF, GEOPACKAGE = "predictions.csv", "predictions.tif", "predictions.gpkg"
_PLACE = {"row": int, "x": float, "y": float, "site": object}
_MOST_CELLS_AS_POINTS = 20_000
_MOST_FIELDS = 1990  # SQLite allows a table 2,000.
_MOST_LISTED = 20
_PREDICTED = {
    "observation": "a new observation, nugget included",
    "signal": "the signal, without the nugget",
    "block": "the signal's mean over each block, without the nugget",
    "expected count": "the expected count, nugget included and the noise of counting not",
    "expected count (signal)": "the expected count where the nugget's effect is zero",
    "expected value": "the expected value, nugget included and the gamma's noise not",
    "expected value (signal)": "the expected value where the nugget's effect is zero",
    "probability": "the probability in one trial, nugget included",
    "probability (signal)": "the probability in one trial where the nugget's effect is zero",
    "surface": "an interpolated surface, which has no variance",
}


@dataclass(frozen=True, repr=False, eq=False)
class KrigeResult(Result):
    """Keys: `predictions`, one list a column; `parameters` or `diagnostics`, by method.

    Of a raster too large for memory, `predictions` is a sample and `cells` the number predicted.
    """

    command = "krige"
    _whole_map: TemporaryDirectory[str] | None = None

    @classmethod
    def _of(
        cls,
        run: "Analysis",
        settings: Mapping[str, Any],
        body: Mapping[str, Any],
        dataset: "Dataset",
        targets: "Targets | Dataset",
        columns: Mapping[str, np.ndarray],
    ) -> "KrigeResult":
        """Put the predicted `columns` with the targets' places, ids and coordinate system."""
        written = getattr(targets, "written", None)
        x, y = (targets.coords if written is None else written).T
        predictions: dict[str, Any] = {"row": targets.rows, "x": x, "y": y, **columns}
        arrays = dataset.arrays()
        if (cells := targets.table.cells) is not None:
            lattice = cells.lattice
            arrays["lattice/cells"] = cells.numbers[targets.rows]
            arrays["lattice/transform"] = np.array(lattice.transform)
            arrays["lattice/shape"] = np.array(lattice.shape)
            arrays["lattice/crs"] = np.array(
                lattice.crs or (dataset.stated or targets.axes).system or ""
            )
        elif names := targets.names:
            predictions["site"] = names
        known = {"crs": targets.crs} if targets.crs else {}
        return run.result(cls, {**settings, **known}, {**body, "predictions": predictions}, arrays)

    def to_frame(self) -> "pd.DataFrame":
        """One row a target."""
        import pandas as pd

        columns = self["predictions"].items()
        return pd.DataFrame({k: np.array(v, _PLACE.get(k, float)) for k, v in columns})

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with its CRS: over y and x for a grid, and otherwise over `row`."""
        cells = None if "cells" in self else self._cells()
        return maps.to_xarray(self.to_frame(), list(self._values()), cells, self._crs)

    def to_geotiff(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a grid's or a raster's predictions, with a named band for each column."""
        if (cells := self._cells()) is None:
            raise InputError("The targets are not on a grid. Use to_geopackage, or krige on one.")
        if "cells" in self and self._whole_map is None:
            raise InputError(f"Only a sample was loaded. The whole map is the folder's {GEOTIFF}.")
        with _new_file(path, overwrite) as partial:
            if self._whole_map is not None:
                shutil.copyfile(Path(self._whole_map.name, GEOTIFF), partial)
            else:
                with maps.geotiff(partial, cells.lattice, list(values := self._values())) as write:
                    write(cells.numbers, values)

    def to_geopackage(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the table as a layer of points."""
        if len(self["predictions"]) > _MOST_FIELDS:
            raise InputError(f"A GeoPackage holds {_MOST_FIELDS:,} columns. Simulate fewer fields.")
        with _new_file(path, overwrite) as partial:
            maps.write_geopackage(partial, self.to_frame(), self._crs)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a folder that `jaxgeo.load` reads, with `predictions.csv` for other programs.

        With the gis extra, also `predictions.gpkg`, and for a grid `predictions.tif`.
        """
        folder = Path(folder)
        check_destination(folder, overwrite=overwrite)
        gridded = self._cells() is not None
        few = len(self["predictions"]["row"]) <= _MOST_CELLS_AS_POINTS and "cells" not in self
        narrow = len(self["predictions"]) <= _MOST_FIELDS
        sample = "cells" in self and self._whole_map is None
        writers = {
            GEOTIFF: gridded and not sample and find_spec("rasterio") and self.to_geotiff,
            GEOPACKAGE: narrow
            and (few or not gridded)
            and find_spec("pyogrio")
            and self.to_geopackage,
        }
        for name in (TABLE, *filter(writers.get, writers)):
            check_file(folder / name, overwrite=overwrite)
        replacing = (folder / DOCUMENT).exists() and (folder / TABLE).exists()
        super().save(folder, overwrite=overwrite)
        write_csv(self.to_frame(), folder / TABLE)
        for name, write in writers.items():
            if write:
                write(folder / name, overwrite=overwrite)
            elif replacing and not sample:  # It would pass for this result's map.
                (folder / name).unlink(missing_ok=True)

    @property
    def _crs(self) -> str | None:
        on_globe = self["settings"]["distance"] == "geographic"
        return self["settings"].get("crs") or (LONGITUDE_LATITUDE if on_globe else None)

    def _values(self) -> dict[str, np.ndarray]:
        return {k: np.array(v, float) for k, v in self["predictions"].items() if k not in _PLACE}

    def _cells(self) -> Cells | None:
        if saved := self._group("lattice"):
            transform, shape = (tuple(saved[key].tolist()) for key in ("transform", "shape"))
            return Cells(Lattice(transform, shape, str(saved["crs"]) or None), saved["cells"])
        x, y = (np.array(self["predictions"][axis], float) for axis in "xy")
        on_globe = self["settings"]["distance"] == "geographic"
        return maps.cells_around(unwrapped(x) if on_globe else x, y, self._crs)

    def _sections(self) -> list[Section]:
        settings = self["settings"]
        title = f"{settings['technique']} of {settings['formula']}, from {self['n']} sites"
        rows = [
            [name, entry["estimate"], "fixed" if entry["fixed"] else settings["method"]]
            for name, entry in self._document.get("parameters", {}).items()
        ]
        header = ["parameter", "estimate", "source"] if rows else []
        return [Section(title, header, rows), self._table()]

    def _table(self) -> Section:
        frame = self.to_frame()
        frame = frame.loc[:, ~frame.columns.str.contains("simulation_") & frame.notna().any()]
        title = f"Predictions at {len(frame):,} targets"
        if len(frame) <= _MOST_LISTED:
            frame = frame[sorted(frame, key="site".__ne__)]
            return Section(title, list(frame), list(frame.itertuples(index=False)), self._note())
        values = frame.drop(columns=list(_PLACE), errors="ignore").items()
        rows = [[name, *column.quantile([0, 0.25, 0.5, 0.75, 1])] for name, column in values]
        return Section(title, ["column", "min", "25%", "median", "75%", "max"], rows, self._note())

    def _note(self) -> str:
        settings = self["settings"]
        note = f"Predicted: {_PREDICTED[settings['predicted']]}, as {settings['response']}."
        if settings["exact"]:
            note += " A target on a data site gets that datum."
        if any(name.startswith("original_") for name in self["predictions"]):
            note += " The original_ columns and any thresholds are on the scale of the data column."
        if settings.get("surrounding"):
            note += f" Each target is kriged from {settings['surrounding']} sites about it."
        if "rmse" in self:
            note += f" Each site is predicted from the others; the RMSE is {self['rmse']:.4g}."
        return (
            f"{note} --out DIR saves predictions.csv and a map, and with the gis extra a GeoTIFF "
            "or a GeoPackage."
        )


@contextmanager
def _new_file(path: str | PathLike[str], overwrite: bool) -> Iterator[Path]:
    path = Path(path).expanduser()
    check_file(path, overwrite=overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_file(path) as partial:
        yield partial
    # A GIS keeps a raster's statistics and overviews beside it, and would show the old ones.
    for ending in (".aux.xml", ".ovr"):
        path.with_name(path.name + ending).unlink(missing_ok=True)
