"""The ways to state the window of a point pattern, and the pattern's place in it."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.patterns.polygon import Polygon
from jaxgeo.core.patterns.projection import distortion, east_of, equal_area, western_edge
from jaxgeo.core.patterns.window import Points, Rectangle, Window
from jaxgeo.dataset.dataset import Sites
from jaxgeo.dataset.prepare import prepare_sites
from jaxgeo.dataset.tables import read_table
from jaxgeo.dataset.wording import quoted, rows_named, some

_FORMS = "XMIN,XMAX,YMIN,YMAX, hull, or a polygon: a GeoJSON file or a table of vertices"
_ON_EDGE = 1e-9
_SEGMENTS_A_SIDE = 16
_NOTICED_DISTORTION, _MOST_DISTORTION = 0.01, 0.15


@dataclass(frozen=True)
class Frame:
    """A window, and the map from the data's coordinates to the window's plane.

    Attributes:
        stated: the window in the data's coordinates.
        centre: the longitude and latitude at the origin of the plane; `None` for planar data.
    """

    stated: Window
    window: Window
    centre: np.ndarray | None = None

    def place(self, sites: Sites, what: str) -> Points:
        """The sites on the plane. Those outside the window are an error."""
        coords = self._unwrapped(sites)
        if (outside := ~self.stated.contains(coords) & ~self.on_boundary(sites)).any():
            (x, y), low, high = coords[outside][0], self.stated.low, self.stated.sides
            raise InputError(
                f"{outside.sum()} of the {len(coords)} {what} lie outside the window: "
                f"{rows_named(sites.rows[outside])}. The first is at ({x:.8g}, {y:.8g}), and the "
                f"window spans {low[0]:.8g} to {low[0] + high[0]:.8g} by {low[1]:.8g} to "
                f"{low[1] + high[1]:.8g}. Widen it (XMIN,XMAX,YMIN,YMAX), or remove those rows."
            )
        return coords if self.centre is None else equal_area(coords, self.centre)

    def on_boundary(self, sites: Sites) -> np.ndarray:
        margins = self.stated.boundary_distance(self._unwrapped(sites))
        return np.abs(margins) <= _ON_EDGE * self.stated.sides.max()

    def _unwrapped(self, sites: Sites) -> Points:
        return sites.coords if self.centre is None else east_of(self.stated.low[0], sites.coords)


def frame_of(sites: Sites, window: Any) -> Frame:
    """The stated window, or else the sites' bounding box; projected if they are on the globe."""
    if window is None or (isinstance(window, str) and window == "hull"):
        stated = _enclosing(sites, hull=window is not None)
    else:
        stated = read_window(window, sites.coord_names, sites.geographic)
    return _projected(stated) if sites.geographic else Frame(stated, stated)


def read_window(window: Any, names: Sequence[str] = ("x", "y"), geographic: bool = False) -> Window:
    """From four limits, vertices, a file, or anything with a `__geo_interface__`.

    A table of vertices has the columns `names`, or else coordinates under their usual names.
    """
    if isinstance(window, str | PathLike):
        return _from_text(str(window), names, geographic)
    if hasattr(window, "__geo_interface__") or isinstance(window, Mapping):
        return _checked(lambda: _outline(getattr(window, "__geo_interface__", window)))
    if hasattr(window, "columns"):
        return _from_vertices(_vertices(window, names), geographic)
    with suppress(TypeError, ValueError):
        window = np.asarray(window, dtype=float)
    if isinstance(window, np.ndarray) and window.dtype == float and np.isfinite(window).all():
        if window.shape == (4,):
            return _rectangle(window.tolist(), geographic)
        if window.ndim == 2 and window.shape[1] == 2:
            return _from_vertices(window, geographic)
    raise InputError(f"Cannot read the window {quoted(window)}. Give {_FORMS}.")


def _from_text(text: str, names: Sequence[str], geographic: bool) -> Window:
    path = Path(text)
    try:
        limits = [float(part) for part in text.split(",")]
    except ValueError:
        if not path.is_file():
            raise InputError(f"There is no window file {quoted(text)}. Give {_FORMS}.") from None
    else:
        return read_window(limits, names, geographic)
    if path.suffix.lower() in (".json", ".geojson"):
        return _checked(lambda: _outline(json.loads(path.read_bytes())))
    return _from_vertices(_vertices(path, names), geographic)


def _vertices(source: Any, names: Sequence[str]) -> Points:
    table = read_table(source)
    try:
        return prepare_sites(table, coords=names if all(map(table.matches, names)) else None).coords
    except InputError as error:
        raise InputError(f"The window needs its vertices in {some(names)}. {error}") from error


def _rectangle(limits: list[float], geographic: bool) -> Rectangle:
    xmin, xmax, ymin, ymax = limits
    if geographic and xmax < xmin:  # across the date line
        xmax += 360
    if not (xmin < xmax and ymin < ymax):
        raise InputError(
            f"The window {','.join(f'{limit:g}' for limit in limits)} has no area. Give it in the "
            "order XMIN,XMAX,YMIN,YMAX, each minimum below its maximum."
        )
    return Rectangle(xmin, xmax, ymin, ymax)


def _from_vertices(vertices: Points, geographic: bool) -> Polygon:
    x, y = vertices.T
    ring = np.column_stack([np.unwrap(x, period=360) if geographic else x, y])
    return _checked(lambda: shapely.Polygon(ring))


def _outline(geo: Mapping[str, Any]) -> shapely.Geometry:
    if geo["type"] == "FeatureCollection":
        return shapely.union_all([_outline(feature) for feature in geo["features"]])
    return shapely.geometry.shape(geo.get("geometry", geo))


def _checked(build: Callable[[], shapely.Geometry]) -> Polygon:
    try:
        shape = shapely.force_2d(build())
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        shapely.errors.ShapelyError,
    ) as error:
        raise InputError(f"The window is not a polygon ({error}). Give {_FORMS}.") from error
    if not isinstance(shape, shapely.Polygon | shapely.MultiPolygon) or shape.is_empty:
        raise InputError(f"The window is a {shape.geom_type} with no area. Give {_FORMS}.")
    if not shape.is_valid:
        raise InputError(
            f"The window is not a valid polygon: {shapely.is_valid_reason(shape)}. List the "
            "vertices in order round the outline."
        )
    return Polygon(shape)


def _enclosing(sites: Sites, *, hull: bool) -> Window:
    coords = sites.coords
    if sites.geographic:
        coords = east_of(western_edge(coords[:, 0]), coords)
    shape = shapely.MultiPoint(coords).convex_hull
    if not (shape if hull else shape.envelope).area > 0:
        raise InputError("The points lie on one line, so they enclose no area. Give a --window.")
    if hull:
        return Polygon(shape)
    notify(
        "The window is taken to be the points' bounding box. If the surveyed region differs, give "
        "--window: its empty parts would pass for clustering."
    )
    west, south, east, north = shape.bounds
    return Rectangle(west, east, south, north)


def _projected(stated: Window) -> Frame:
    if max(-stated.low[1], stated.low[1] + stated.sides[1]) > 90 + 1e-9:
        raise InputError("The window must be in degrees, as the points are: WEST,EAST,SOUTH,NORTH.")
    centre = stated.low + stated.sides / 2
    outline = stated.shape if isinstance(stated, Polygon) else shapely.Polygon(stated.rings[0])
    step = stated.sides.max() / _SEGMENTS_A_SIDE
    coarse, fine = (
        shapely.transform(outline.segmentize(length), lambda ring: equal_area(ring, centre))
        for length in (step, step / 4)
    )
    error = distortion(shapely.get_coordinates(coarse))
    if error > _MOST_DISTORTION or not coarse.is_valid:
        raise InputError(
            "The window covers too much of the globe to be treated as a plane. Analyse a smaller "
            "region, or project the points yourself."
        )
    if error > _NOTICED_DISTORTION:
        notify(
            f"The points were projected onto a plane, which errs in distance by up to {error:.0%}."
        )
    # Straight edges cut the corners of parallels; widen them so that no point falls outside.
    margin = 1.1 * coarse.hausdorff_distance(fine) + _ON_EDGE * np.sqrt(coarse.area)
    return Frame(stated, Polygon(coarse.buffer(margin, join_style="mitre")), centre)
