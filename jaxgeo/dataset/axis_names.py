"""What a column's name says of the coordinate that it holds."""

import re
from collections.abc import Sequence

from jaxgeo.dataset.columns import plain_name

_QUALIFIERS = {
    *("dd", "deg", "degree", "degrees", "decimal", "dec", "wgs84", "wgs", "84", "gps", "utm"),
    *("coord", "coords", "coordinate", "coordinates", "point", "site", "station", "geometry"),
    *("m", "km", "ft"),
}
_ROLES = {
    "lon": ("lon", "long", "lng", "longitude", "longitud", "longitudine", "decimallongitude"),
    "lat": ("lat", "latitude", "latitud", "latitudine", "decimallatitude"),
    "x": ("x", "xcoord", "coordx", "utmx", "coords1"),
    "y": ("y", "ycoord", "coordy", "utmy", "coords2"),
    "east": ("easting", "eastings", "east", "rechtswert"),
    "north": ("northing", "northings", "north", "hochwert"),
}
_STEMS = {
    "lon": re.compile("longitud(?:ine|e)?|longit|long|lng|lon|lae?ngengrad|经度|経度"),
    "lat": re.compile("latitud(?:ine|e)?|latit|lat|breitengrad|纬度|緯度"),
}
_COMPASS = {"e", "w", "n", "s", "east", "west", "north", "south", "x", "y"}
_NO_POSITION = {
    *("err", "error", "sd", "se", "std", "sigma", "acc", "accuracy", "unc", "uncertainty"),
    *("min", "minutes", "sec", "seconds", "dir", "hem", "m", "km", "ft", "utm", "rad", "radians"),
}
_PAIRS = (("lon", "lat"), ("east", "north"), ("x", "y"))


def _words(header: str) -> list[str]:
    return re.findall(r"[^\W_]+", plain_name(header))


def _parts(header: str) -> list[str]:
    """Words, also those run together as in `SiteLat` or `LAT83`."""
    return _words(re.sub(r"(?<=[a-z])(?=[A-Z\d])|(?<=[A-Z])(?=\d|[A-Z][a-z])", " ", header[:200]))


def usual_role(header: str) -> str | None:
    """The axis that a header names, with at most some decoration."""
    words = [word for word in _words(header) if word not in _QUALIFIERS]
    if words[1:] in (["e"], ["n"]):
        words = words[:1]
    return next((role for role, names in _ROLES.items() if "".join(words) in names), None)


def role(header: str) -> str | None:
    """Also the axis that is one word of a longer name, such as `sample_long`."""
    parts = set(_parts(header))
    found = [axis for axis, names in _ROLES.items() if parts & set(names)]
    if {"lon", "lat"} <= set(found) or parts & _NO_POSITION - {"m", "km", "ft", "utm"}:
        found = []
    return usual_role(header) or next(iter(found), None)


def _remainders(header: str, axis: str) -> set[str]:
    """What is left of a name without the word for longitude, or for latitude."""
    parts = _parts(header)
    name = "".join(part for part in parts if part not in _COMPASS)
    found = () if _NO_POSITION & set(parts) else _STEMS[axis].finditer(name)
    return {f"{name[: match.start()]}|{name[match.end() :]}" for match in found}


def twin_pairs(headers: Sequence[str]) -> list[tuple[str, str]]:
    """Names that differ only as longitude and latitude do: `LON_NAD83` and `LAT_NAD83`."""
    latitudes = {rest: header for header in headers for rest in _remainders(header, "lat")}
    rests = ((header, rest) for header in headers for rest in _remainders(header, "lon"))
    return [(header, latitudes[rest]) for header, rest in rests if rest in latitudes]


def usual_pairs(headers: Sequence[str], *, loosely: bool) -> list[tuple[list[str], list[str]]]:
    """The candidates for each axis of longitude and latitude, easting and northing, x and y."""
    found: dict[str | None, list[str]] = {}
    for header in headers:
        found.setdefault(role(header) if loosely else usual_role(header), []).append(header)
    return [(found[a], found[b]) for a, b in _PAIRS if a in found and b in found]


def roles(names: Sequence[str]) -> tuple[str | None, ...]:
    if twins := twin_pairs(names):
        return tuple("lon" if name == twins[0][0] else "lat" for name in names)
    found = tuple(map(role, names))
    # Too short or too common to find columns by, but enough to tell the order of two.
    north = [bool({"n", "breite", "phi"} & set(_parts(name))) for name in names]
    east = [bool({"e", "w", "lange", "laenge", "lambda"} & set(_parts(name))) for name in names]
    if not any(found) and north == east[::-1] and sum(north) == 1:
        return tuple("north" if is_north else "east" for is_north in north)
    return found


def names_a_length(header: str) -> bool:
    return bool({"m", "km", "ft", "utm"} & set(_parts(header)))


def north_first(axes: Sequence[str | None]) -> bool:
    return axes[0] in ("lat", "y", "north") or axes[1] in ("lon", "x", "east")
