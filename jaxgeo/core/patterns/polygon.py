"""A window of any outline, with holes or in several pieces."""

from functools import cached_property

import numpy as np
import shapely

from jaxgeo.core.patterns.window import Points, Window, unit_square_rule

_RASTER = 1024


class Polygon(Window):
    def __init__(self, shape: shapely.Polygon | shapely.MultiPolygon) -> None:
        self.shape = shapely.orient_polygons(shape)
        shapely.prepare(self.shape)

    @cached_property
    def rings(self) -> list[Points]:
        return list(map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(self.shape))))

    def contains(self, points: Points) -> np.ndarray:
        return shapely.intersects_xy(self.shape, points)

    def boundary_distance(self, points: Points) -> np.ndarray:
        return shapely.distance(self.shape.boundary, shapely.points(points))

    def overlap(self, shifts: Points) -> np.ndarray:
        """Interpolated in a raster, since clipping the polygon for every pair is far too slow."""
        from scipy.ndimage import map_coordinates

        cells = shifts / self.sides * _RASTER + (_RASTER - 1)
        return map_coordinates(self._overlaps, cells.T[::-1], order=1, mode="grid-constant")

    @cached_property
    def _overlaps(self) -> np.ndarray:
        inside = self.contains(self.grid(_RASTER)).reshape(_RASTER, _RASTER)
        power = np.abs(np.fft.rfft2(inside, (2 * _RASTER,) * 2)) ** 2
        return np.fft.fftshift(np.fft.irfft2(power))[1:, 1:] / inside.sum()

    def quadrature(self, order: int) -> tuple[Points, np.ndarray]:
        """A square rule collapsed onto each triangle, with fewer nodes on smaller ones."""
        nodes, weights = [], []
        for triangle in shapely.get_parts(shapely.constrained_delaunay_triangles(self.shape)):
            a, b, c = corners = shapely.get_coordinates(triangle)[:3]
            reach = np.max(np.ptp(corners, axis=0) / self.sides)
            square, weight = unit_square_rule(4 + int(order * reach / 2))
            u, v = square.T[:, :, None]
            nodes.append(a + u * (b - a) + u * v * (c - b))
            weights.append(2 * triangle.area * u[:, 0] * weight)
        return np.concatenate(nodes), np.concatenate(weights)
