"""The ways to state the window of a point pattern, and the pattern's place in it."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import shapely

from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.patterns.polygon import Polygon
from jaxgeo.core.patterns.projection import distortion, east_of, equal_area, western_edge
from jaxgeo.core.patterns.window import Points, Rectangle, Window
from jaxgeo.dataset.alignment import matching_axes
from jaxgeo.dataset.columns import Shapes, Table
from jaxgeo.dataset.coordinates import Axes, stack_coords
from jaxgeo.dataset.crs import fit_degrees, in_degrees, same_crs, transform
from jaxgeo.dataset.dataset import Sites
from jaxgeo.dataset.degrees import unwrapped
from jaxgeo.dataset.readers.files import Reading
from jaxgeo.dataset.readers.points import with_points, with_text_shapes
from jaxgeo.dataset.rows import complete_rows
from jaxgeo.dataset.tables import read_source, read_table
from jaxgeo.dataset.wording import quoted, rows_named, some

_FORMS = "XMIN,XMAX,YMIN,YMAX, hull, or a polygon: a vector file, WKT or a table of vertices"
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
        stated = read_window(window, sites)
    return _projected(stated) if sites.geographic else Frame(stated, stated)


def read_window(window: Any, sites: Sites | None = None) -> Window:
    """From four limits, vertices, a file, or anything with a `__geo_interface__`.

    A window that states its coordinate system is transformed to that of `sites`. A table of
    vertices has their coordinates' columns, or else coordinates under their usual names.
    """
    if isinstance(window, Table):
        return _from_table(window, sites)
    if isinstance(window, str | PathLike):
        return _from_text(str(window), sites)
    if any(hasattr(window, a) for a in ("__geo_interface__", "columns")) or isinstance(
        window, Mapping
    ):
        return _from_table(read_source(window, Reading()), sites)
    with suppress(TypeError, ValueError):
        window = np.ma.filled(np.ma.asarray(window, dtype=float), np.nan)
    if isinstance(window, np.ndarray) and window.dtype == float and np.isfinite(window).all():
        # Numbers are in the data's own system, also when the sites were converted to degrees.
        crs = sites.stated.crs if sites and sites.stated and np.abs(window).max() > 360 else None
        geographic = bool(sites and sites.geographic) and crs is None
        if window.shape == (4,):
            box = _rectangle(window.tolist(), geographic)
            return box if crs is None else _in_system(shapely.Polygon(box.rings[0]), crs, sites)
        if window.ndim == 2 and 2 in window.shape and window.size > 4:
            ring = _from_vertices(window if window.shape[1] == 2 else window.T, geographic)
            return _in_system(ring.shape, crs, sites)
    raise InputError(f"Cannot read the window {quoted(window)}. Give {_FORMS}.")


def _from_text(text: str, sites: Sites | None) -> Window:
    try:
        limits = [float(part) for part in text.split(",")]
    except ValueError:
        if os.path.isfile(os.path.expanduser(text)):
            return _from_table(read_source(text, Reading(polygons=True)), sites)
        if (table := with_text_shapes(read_table({"window": [text]}))).shapes is None:
            raise InputError(f"There is no window file {quoted(text)}. Give {_FORMS}.") from None
        return _from_table(table, sites)
    return read_window(limits, sites)


def _from_table(table: Table, sites: Sites | None) -> Polygon:
    table = table if table.shapes else with_text_shapes(table)
    shapes = table.shapes
    if shapes and (len(shapes.items) < 3 or shapely.get_dimensions(shapes.items).max() > 0):
        parts = [_valid(item).shape for item in filter(None, shapes.items)]
        outline = _valid(shapely.union_all(parts)).shape
        return _in_system(outline, _stated_crs(shapes, outline, sites), sites)
    ours = sites.axes if sites else Axes(("x", "y"), False)
    try:
        table = read_table(with_points(table))
        table, axes = matching_axes(ours, sites.table if sites else table, table)
        values, rows = complete_rows(table, axes.names)
        vertices = stack_coords(values, axes.names, rows, axes.geographic)
    except InputError as error:
        raise InputError(
            f"The window is not a polygon, and as a table needs its vertices in "
            f"{some(ours.names)}. {error}"
        ) from error
    return _in_system(_from_vertices(vertices, axes.geographic).shape, axes.system, sites)


def _stated_crs(shapes: Shapes, outline: shapely.Geometry, sites: Sites | None) -> str | None:
    """GeoJSON that states no system should be in degrees, and is often in the data's units."""
    if sites is None:
        return None
    if shapes.crs is None:
        in_plane = sites.stated and not fit_degrees(shapely.get_coordinates(outline))
        return sites.stated.crs if sites.stated and in_plane else None
    if shapes.implied and not sites.geographic:
        own = sites.crs is None or shapely.intersects_xy(outline, *sites.coords.T).any()
        return None if own else shapes.crs
    if sites.axes.system is None and in_degrees(shapes.crs):
        if not shapely.intersects_xy(outline, *sites.coords.T).any():
            raise InputError("The window is in degrees. Give the points' own system in --crs.")
        notify("The window is in degrees. If the points are too, pass --crs EPSG:4326.")
    return shapes.crs


def _in_system(outline: shapely.Geometry, crs: str | None, sites: Sites | None) -> Polygon:
    """Edges that are straight in one system bend in another, so they are cut up first."""
    if sites is None or (ours := sites.axes.system) is None or crs is None or same_crs(crs, ours):
        return Polygon(outline)

    def moved(ring: np.ndarray) -> np.ndarray:
        x, y = transform(ring, crs, ours).T
        return np.column_stack([unwrapped(x) if sites.geographic else x, y])

    step = np.ptp(shapely.get_coordinates(outline), axis=0).max() / _SEGMENTS_A_SIDE
    return _checked(lambda: shapely.transform(outline.segmentize(step), moved))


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


def _checked(build: Callable[[], shapely.Geometry]) -> Polygon:
    try:
        shape = build()
    except (ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"The window is not a polygon ({error}). Give {_FORMS}.") from error
    return _valid(shape)


def _valid(shape: shapely.Geometry) -> Polygon:
    shape = shapely.force_2d(shape)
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
