"""GeoTIFF and text grids, through rasterio, read a strip of rows at a time.

GDAL is held to one driver, and reads through an opener that serves only the file and its
companions. Overviews are never used: a file may name any source for them.
"""

import io
import math
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from os import PathLike, fsdecode
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.cells import has_value
from jaxgeo.dataset.columns import Geometry, Table
from jaxgeo.dataset.crs import in_degrees, parse_crs
from jaxgeo.dataset.extras import gis_module
from jaxgeo.dataset.readers import limits
from jaxgeo.dataset.readers.archives import File, beside, contents, open_file, reading
from jaxgeo.dataset.readers.points import with_coordinates
from jaxgeo.dataset.wording import quoted, some

_TIFF = rb"II[*+]\x00|MM\x00[*+]"
_DRIVERS = {
    _TIFF: "GTiff",
    rb"(?i)\s*(ncols|nrows)[ \t]+\d+\s+(ncols|nrows)[ \t]": "AAIGrid",
    rb"DSAA\s": "GSAG",
    rb"DSBB": "GSBG",
    rb"DSRB": "GS7BG",
}
_PACKED = (".zip", ".tar", ".tgz", ".gz", ".bz2", ".xz")
_STRIP_VALUES = 2**20
_TILE = 512
_CACHE_MB = 256


class Lattice(NamedTuple):
    """A raster's geometry.

    Attributes:
        transform: (a, b, c, d, e, f), which put the corner of a cell at x = a column + b row + c,
            y = d column + e row + f.
    """

    transform: tuple[float, ...]
    shape: tuple[int, int]
    crs: str | None

    def centres(self, cells: np.ndarray) -> np.ndarray:
        """Of cells numbered along each row in turn."""
        row, column = np.divmod(cells, self.shape[1])
        matrix = np.reshape(self.transform, (2, 3))
        return (np.column_stack([column, row]) + 0.5) @ matrix[:, :2].T + matrix[:, 2]


class Cells(NamedTuple):
    """Some cells of a lattice. `nameless` if they are of one band, which has no description."""

    lattice: Lattice
    numbers: np.ndarray
    nameless: bool = False


@dataclass(frozen=True)
class Raster:
    """A raster's description. The file is open only while it is read.

    Attributes:
        content: its path, or its bytes if it was unpacked.
        codes: further values that mean no data.
    """

    source: str
    driver: str
    content: Path | bytes = field(repr=False)
    companions: Mapping[str, bytes] = field(repr=False)
    codes: tuple[float, ...] = ()
    lattice: Lattice = Lattice((), (0, 0), None)  # noqa: RUF009
    descriptions: tuple[str | None, ...] = ()

    @property
    def crs(self) -> str | None:
        return self.lattice.crs

    @property
    def names(self) -> tuple[str, ...]:
        """Each band's description, or else the file's name."""
        stem, many = Path(self.source).name.partition(".")[0], len(self.descriptions) > 1
        numbered = enumerate(self.descriptions, start=1)
        return tuple(name or (f"{stem}_{band}" if many else stem) for band, name in numbered)

    def _serve(self, name: str, mode: str = "rb") -> IO[bytes]:
        if name == "raster.tif":
            return (
                io.BytesIO(self.content)
                if isinstance(self.content, bytes)
                else self.content.open("rb")
            )
        if name in self.companions:
            return io.BytesIO(self.companions[name])
        raise FileNotFoundError(name)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        rasterio = gis_module("rasterio", f"Reading {self.source}")
        settings = rasterio.Env(GDAL_CACHEMAX=_CACHE_MB * 2**20, AAIGRID_DATATYPE="Float64")
        with reading(self.source, "a raster"), settings:
            with warnings.catch_warnings(action="ignore"):
                opened = rasterio.open("raster.tif", driver=self.driver, opener=self._serve)
            with opened:
                if opened.tags(ns="OVERVIEWS"):
                    raise InputError(
                        f"{self.source} names another file for its overviews, which jaxgeo does "
                        "not open. Copy it without them, with gdal_translate."
                    )
                yield opened

    def described(self) -> "Raster":
        with self._open() as opened:
            if math.prod(opened.shape) * opened.count > limits.MOST_RASTER_CELLS:
                raise InputError(
                    f"{self.source} is over the limit of {limits.MOST_RASTER_CELLS:,} cells in a "
                    "raster. Crop it to the study area."
                )
            limits.check_shape(self.source, 1, opened.count)
            block = max(math.prod(opened.block_shapes[0]), opened.width) * opened.count
            limits.check_bytes(f"One block of {self.source}", block * 4)
            lattice = Lattice(self._transform(opened), opened.shape, self._crs(opened))
            return replace(self, lattice=lattice, descriptions=opened.descriptions)

    # GDAL does not read text files through an opener, so the next two read those companions.
    def _transform(self, opened: Any) -> tuple[float, ...]:
        if not (opened.transform.is_identity or opened.transform.is_degenerate):
            return tuple(opened.transform)[:6]
        if (world := self.companions.get("world")) is None:
            raise InputError(f"{self.source} is not georeferenced. Add its world file (.tfw).")
        a, d, b, e, x, y = map(float, world.replace(b",", b".").split())  # of the first centre
        return a, b, x - (a + b) / 2, d, e, y - (d + e) / 2

    def _crs(self, opened: Any) -> str | None:
        if opened.crs:
            return parse_crs(opened.crs.to_wkt(), self.source)
        text = self.companions.get("projection", b"").decode("utf-8-sig", "replace").strip()
        if text.lower().startswith("projection"):
            notify(f"The .prj file of {self.source} is in ArcInfo's old format, and was ignored.")
            return None
        return parse_crs(text or None, self.source)

    def _read(self, opened: Any, bands: list[int], *window: tuple[int, int]) -> np.ndarray:
        """Scaled to their units, with NaN for no data."""
        stored = opened.read([band + 1 for band in bands], window=window, masked=True)
        values = stored.astype(float).filled(np.nan)
        values[has_value(values, self.codes)] = np.nan
        scales, offsets = (
            np.take(v, bands)[:, None, None] for v in (opened.scales, opened.offsets)
        )
        return values * scales + offsets

    def strips(
        self, step: int = 1, cells: int = _STRIP_VALUES
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The numbers and the bands' values of the cells with data, in every `step`th line."""
        (height, width), bands = self.lattice.shape, list(range(len(self.descriptions)))
        depth = 1 if step > 1 else max(1, cells // (width * len(bands)))
        with self._open() as opened:
            for top in range(0, height, depth * step):
                values = self._read(opened, bands, (top, min(top + depth, height)), (0, width))
                row, column = np.nonzero(~np.isnan(values[..., ::step]).all(axis=0))
                yield (top + row) * width + column * step, values[:, row, column * step]

    def count(self) -> int:
        """Of the cells with data."""
        return sum(len(cells) for cells, _ in self.strips())

    def table(self, most: int | None = None) -> Table:
        """A row for each cell with data, or for about `most` of them, evenly spaced."""
        step = 1 if most is None else math.ceil(math.sqrt(max(self.count(), 1) / most))
        parts, rows = [], 0
        for part in self.strips(step):
            parts.append(part)
            limits.check_shape(self.source, rows := rows + len(part[0]), len(part[1]))
        if not rows:
            raise InputError(f"No cell of {self.source} has a value.")
        return self.table_of(parts)

    def table_of(self, strips: list[tuple[np.ndarray, np.ndarray]]) -> Table:
        numbers, values = (np.concatenate(part, axis=-1) for part in zip(*strips, strict=True))
        nameless = self.descriptions in ((None,), ("Band 1",), ("Band_1",), ("Layer_1",))
        cells = Cells(self.lattice, numbers, nameless)
        table, names = with_coordinates(
            Table(self.source, self.names, tuple(values), cells=cells),
            self.lattice.centres(numbers),
            geographic=bool(self.crs and in_degrees(self.crs)),
        )
        return replace(table, geometry=Geometry(names, self.crs))

    def sample(self, coords: np.ndarray, band: int, geographic: bool) -> np.ndarray:
        """The value of the cell that each place lies in. Only the tiles with places are read."""
        (height, width), matrix = self.lattice.shape, np.reshape(self.lattice.transform, (2, 3))
        if geographic:
            west = min(matrix[0] @ (column, row, 1) for column in (0, width) for row in (0, height))
            coords = coords - np.floor((coords[:, :1] - west) / 360 + 1e-12) * (360, 0)
        position = np.linalg.solve(matrix[:, :2], (coords - matrix[:, 2]).T).T.round(8)
        inside = np.flatnonzero(((position >= 0) & (position <= (width, height))).all(axis=1))
        column, row = np.minimum(position[inside].astype(int), (width - 1, height - 1)).T
        tiles = row // _TILE * width + column // _TILE
        order = np.argsort(tiles, kind="stable")
        values = np.full(len(coords), np.nan)
        with self._open() as opened:
            for group in filter(len, np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1)):
                r, c = row[group], column[group]
                tile = self._read(opened, [band], (r.min(), r.max() + 1), (c.min(), c.max() + 1))
                values[inside[group]] = tile[0, r - r.min(), c - c.min()]
        return values


class Band(NamedTuple):
    """A covariate, and the band of a raster, from 0, that holds it."""

    name: str
    raster: Raster
    number: int


def raster_in(file: File, codes: tuple[float, ...] = (), path: Path | None = None) -> Raster | None:
    """None if the file is no raster. With a `path`, `file` holds only its first bytes."""
    driver = next((name for mark, name in _DRIVERS.items() if re.match(mark, file.raw)), None)
    if driver is None:
        return None
    roles = dict.fromkeys((".wld", f"{file.suffix}w", ".tfw"), "world") | {".prj": "projection"}
    roles |= {file.suffix + extra: f"raster.tif{extra}" for extra in (".aux.xml", ".msk")}
    companions = {role: raw for ending, role in roles.items() if (raw := file.companion(ending))}
    mask = companions.get("raster.tif.msk")
    if mask and (not re.match(_TIFF, mask) or b"OVERVIEW_FILE" in mask.upper()):
        raise InputError(f"The mask beside {file.source} (.msk) is no plain TIFF. Remove it.")
    return Raster(file.source, driver, path or file.raw, companions, codes).described()


def open_raster(
    source: Any, codes: tuple[float, ...] = (), *, packed: bool = True
) -> Raster | None:
    """None if `source` is not the path of a raster, or with `packed` of an archive of one."""
    if isinstance(source, Raster) or not isinstance(source, str | PathLike):
        return source if isinstance(source, Raster) else None
    name = fsdecode(source)
    path = Path(os.path.expanduser(name))
    if not os.path.isfile(path):  # A pipe can be read only once.
        return None
    if packed and path.suffix.lower() in _PACKED:
        return raster_in(open_file(name), codes)
    start = File(name, path.suffix.lower(), contents(name, first=256), beside(name))
    return raster_in(start, codes, path.absolute())


def bands_of(given: Any, codes: tuple[float, ...]) -> list[Band]:
    """From a dict of paths by name, or from one or more of `FILE` and `NAME=FILE`."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        items = given if isinstance(given, list | tuple) else [given]
        named = (isinstance(i, str) and "=" in i and not os.path.isfile(i) for i in items)
        pairs = [i.split("=", 1) if n else (None, i) for i, n in zip(items, named, strict=True)]
    bands = []
    for name, path in pairs:
        if (raster := open_raster(path, codes)) is None:
            if isinstance(path, str | PathLike):
                contents(fsdecode(path), first=1)
            raise InputError(f"--raster takes a GeoTIFF or an ASCII grid, not {quoted(path)}.")
        own = [Band(header, raster, number) for number, header in enumerate(raster.names)]
        if name is not None:
            own = [b for b in own if len(own) == 1 or b.name.casefold() == str(name).casefold()]
            if not own:
                raise InputError(
                    f"{raster.source} has the bands {some(raster.names)}, and none is "
                    f"{quoted(name)}. Give the file with no name, and use those in the formula."
                )
            own = [own[0]._replace(name=str(name).strip())]
        bands += own
    if len({band.name for band in bands}) < len(bands):
        raise InputError("Two rasters have one name. Name each, as --raster NAME=FILE.")
    return bands
