"""Coordinate reference systems, through pyproj. A system is held as its code, or else its WKT."""

import re
import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.wording import quoted

LONGITUDE_LATITUDE = "EPSG:4326"
_SYMBOLS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "US ft"}
# PROJ opens the grids and init files that a definition names, by path or by address.
_NAMES_A_FILE = re.compile(
    r"""(grids|init|file)\s*=\s*"?[^\s"]*[/\\]"""
    r"""|(PARAMETERFILE|EXTENSION)\s*[\[(]\s*"(?!PROJ4")[^"]*"\s*,\s*"[^"]*[/\\]"""
    r"""|["']value["']\s*:\s*["'][^"']*[/\\]""",
    re.IGNORECASE,
)
_PROBES = 200
_NOTICED_ERROR, _MOST_ERROR = 0.01, 0.02
_DEGREES_OF_GRACE = 10


@lru_cache(maxsize=32)
def definition(crs: str) -> Any:
    from pyproj import CRS

    return CRS(crs)


def refuse_named_files(text: str, owner: str) -> None:
    if _NAMES_A_FILE.search(text):
        raise InputError(
            f"The coordinate system of {owner} names another file, which jaxgeo does not open. "
            "State the system by its code, such as EPSG:32632."
        )


def parse_crs(given: Any, owner: str = "--crs") -> str | None:
    """The horizontal part of whatever pyproj understands; None if it places nothing on Earth."""
    if given is None or (isinstance(given, str) and given == LONGITUDE_LATITUDE):
        return given
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    refuse_named_files(str(given), owner)
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            system = CRS.from_user_input(given)
    except CRSError:
        raise InputError(
            f"Unknown coordinate system {quoted(given)} in {owner}. Give a code such as "
            "EPSG:32632, a PROJ string or WKT."
        ) from None
    if system.is_compound:
        system = system.sub_crs_list[0]
    if system.is_engineering or system.name.lower().startswith("undefined"):
        return None
    if not (system.is_geographic or system.is_projected):
        raise InputError(
            f"The coordinate system of {owner}, {system.name}, is a {system.type_name}. Sites need "
            "a geographic or a projected one."
        )
    code = ":".join(system.to_authority(min_confidence=90) or ())
    return LONGITUDE_LATITUDE if code == "OGC:CRS84" else code or system.to_wkt()


def crs_name(crs: str) -> str:
    return crs if "[" not in crs else quoted(definition(crs).name)


def same_crs(one: str, other: str) -> bool:
    return one == other or definition(one).equals(definition(other), ignore_axis_order=True)


def in_degrees(crs: str) -> bool:
    """Whether coordinates are longitudes and latitudes in degrees, and not grads or lengths."""
    if crs == LONGITUDE_LATITUDE:
        return True
    system = definition(crs)
    return system.is_geographic and system.axis_info[0].unit_name.lower().startswith("degree")


def length_unit(crs: str) -> str | None:
    return _SYMBOLS.get(definition(crs).axis_info[0].unit_name)


def on_earth(crs: str) -> bool:
    if crs == LONGITUDE_LATITUDE:
        return True
    return 6.3e6 < definition(crs).ellipsoid.semi_major_metre < 6.4e6


def fit_degrees(coords: np.ndarray) -> bool:
    """Whether every site could be a longitude and a latitude."""
    return not (np.abs(coords) > (360, 90)).any()


def transform(coords: np.ndarray, source: str | None, target: str | None) -> np.ndarray:
    """Eastings or longitudes first, in and out. What cannot be transformed becomes NaN."""
    if source is None or target is None or same_crs(source, target):
        return coords
    from pyproj import Transformer, network
    from pyproj.exceptions import ProjError

    online = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        change = Transformer.from_crs(definition(source), definition(target), always_xy=True)
        moved = np.column_stack(change.transform(coords[:, 0].tolist(), coords[:, 1].tolist()))
    except ProjError as error:
        raise InputError(
            f"Cannot transform {crs_name(source)} to {crs_name(target)} ({error})."
        ) from error
    finally:
        network.set_network_enabled(online)
    return np.where(np.isfinite(moved), moved, np.nan)


def too_distorted(crs: str, coords: np.ndarray, *, keep: bool) -> bool:
    """Whether distances in a projection are too far from true at these sites, with a notice.

    Args:
        keep: the user asked for the plane, so only warn.
    """
    system = definition(crs)
    coords = coords[np.isfinite(coords).all(axis=1)]
    if not (len(coords) and on_earth(crs)):
        return False
    if system.is_geographic:
        return not keep
    if fit_degrees(coords):
        notify(
            f"The coordinates look like degrees, but {crs_name(crs)} is a projected system. If "
            "they are degrees, their system is EPSG:4326 or the like."
        )
    probes = coords[:: -(-len(coords) // _PROBES)]
    error = _scale_error(crs, probes)
    # Web Mercator is no system to measure in anywhere: its north and east scales differ.
    web = "Pseudo" in getattr(system.coordinate_operation, "method_name", "")
    convert = not keep and (error > _MOST_ERROR or web)
    fault = f"Distances in {crs_name(crs)} are wrong by up to {error:.1%} at these sites"
    if convert:
        notify(
            f"{fault}, so the sites were converted to longitude and latitude, and distances are "
            "in km on the globe. --distance euclidean keeps the plane."
        )
    elif error > _NOTICED_ERROR:
        notify(f"{fault}. --distance geographic measures them on the globe.")
    return convert


def _scale_error(crs: str, probes: np.ndarray) -> float:
    """The relative error of a short step in its worst direction, at all but a few stray sites."""
    system = definition(crs)
    step = 10 / system.axis_info[0].unit_conversion_factor
    angles = np.radians([0, 45, 90, 135])
    steps = np.vstack([(0, 0), step * np.column_stack([np.cos(angles), np.sin(angles)])])
    moved = transform((probes + steps[:, None]).reshape(-1, 2), crs, LONGITUDE_LATITUDE)
    here, *there = moved.reshape(len(steps), -1, 2)
    if not (placed := np.isfinite(here).all(axis=1)).any():
        raise InputError(f"The sites lie outside the world of {crs_name(crs)}. Check the system.")
    _check_area(crs, *here[placed].T)
    true = np.array([system.get_geod().inv(*here.T.tolist(), *end.T.tolist())[2] for end in there])
    errors = np.abs(10 / np.maximum(true[:, placed], 1e-9) - 1).max(axis=0)
    return float(np.nanquantile(errors, 0.9))


def _check_area(crs: str, lon: np.ndarray, lat: np.ndarray) -> None:
    if (area := definition(crs).area_of_use) is None:
        return
    span = (area.east - area.west) % 360 or 360
    inside = (lon - area.west + _DEGREES_OF_GRACE) % 360 <= span + 2 * _DEGREES_OF_GRACE
    inside &= (area.south - _DEGREES_OF_GRACE <= lat) & (lat <= area.north + _DEGREES_OF_GRACE)
    if not inside.any():
        notify(
            f"In {crs_name(crs)} the sites lie near longitude {lon[0]:.0f}, latitude {lat[0]:.0f}, "
            "far from where that system is used. Check the system, and that the easting is first."
        )
