"""Longitudes and latitudes on a plane, for the methods that need one."""

import numpy as np

from jaxgeo.core.patterns.window import Points
from jaxgeo.core.spatial.distance import EARTH_RADIUS_KM


def equal_area(lon_lat: Points, centre: np.ndarray) -> Points:
    """Lambert's azimuthal projection, in kilometres east and north of `centre`."""
    lon, lat = np.radians(lon_lat - (centre[0], 0)).T
    sin, cos = np.sin(np.radians(centre[1])), np.cos(np.radians(centre[1]))
    toward = sin * np.sin(lat) + cos * np.cos(lat) * np.cos(lon)
    offsets = [np.cos(lat) * np.sin(lon), cos * np.sin(lat) - sin * np.cos(lat) * np.cos(lon)]
    return (EARTH_RADIUS_KM * np.sqrt(2 / np.maximum(1 + toward, 1e-12)) * offsets).T


def distortion(projected: Points) -> float:
    """The largest relative error that `equal_area` makes in a short distance among these points."""
    sine = np.hypot(*projected.T).max() / (2 * EARTH_RADIUS_KM)
    return float(1 / np.sqrt(max(1 - sine**2, 1e-12)) - 1)


def east_of(west: float, lon_lat: Points) -> Points:
    """Add whole turns to longitudes, so that they lie in [west, west + 360)."""
    turns = np.floor((lon_lat[:, :1] - west + 1e-9) / 360)
    return lon_lat - turns * (360, 0)


def western_edge(longitudes: np.ndarray) -> float:
    """The longitude that follows the widest gap."""
    order = np.argsort(longitudes % 360)
    around = longitudes[order] % 360
    return float(longitudes[order[np.argmax(np.diff(around, prepend=around[-1] - 360))]])
