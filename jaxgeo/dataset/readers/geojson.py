"""GeoJSON points with their properties."""

import json
import re
from typing import Any

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.columns import Table
from jaxgeo.dataset.readers.limits import check_shape
from jaxgeo.dataset.readers.points import LONGITUDE_LATITUDE, not_a_point, with_points
from jaxgeo.dataset.readers.values import to_column
from jaxgeo.dataset.wording import quoted


def read_geojson(text: str, source: str) -> Table:
    document = json.loads(text)
    if not isinstance(document, dict) or not isinstance(document.get("features"), list):
        raise InputError(
            f"{source} is JSON, but no GeoJSON FeatureCollection. Save it as one, or as CSV."
        )
    features = document["features"]
    records = [
        ({"id": feature["id"]} if "id" in feature else {}) | (feature.get("properties") or {})
        for feature in features
    ]
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_shape(source, len(records), len(keys))
    columns = tuple(to_column(record.get(key) for record in records) for key in keys)
    points = [_point(feature.get("geometry"), source, row) for row, feature in enumerate(features)]
    crs = _crs(document)
    # The standard has degrees only. Older files name a system, and its values tell its kind.
    in_degrees = all(abs(point[0]) <= 360 and abs(point[1]) <= 90 for point in points if point)
    if crs != LONGITUDE_LATITUDE and in_degrees:
        notify(
            f"The coordinates of {source}, in {crs}, were taken to be degrees. If they are not, "
            "pass --distance euclidean."
        )
    table = Table(source, tuple(key.strip() for key in keys), columns)
    return with_points(table, points, geographic=crs == LONGITUDE_LATITUDE or in_degrees, crs=crs)


def _point(geometry: Any, source: str, row: int) -> list[float] | None:
    if geometry is None or geometry.get("coordinates") == []:
        return None
    kind, position = geometry.get("type"), geometry.get("coordinates")
    if kind == "MultiPoint" and len(position) == 1:
        kind, position = "Point", position[0]
    if kind != "Point":
        raise not_a_point(source, row, kind)
    try:
        x, y, *rest = position if isinstance(position, list) else [position]
        return None if x is None or y is None else [float(x), float(y), *rest]
    except (TypeError, ValueError):
        raise InputError(
            f"The point in row {row} of {source} is {quoted(position)}. It should be two numbers."
        ) from None


def _crs(document: dict[str, Any]) -> str:
    properties = (document.get("crs") or {}).get("properties") or {}
    name = str(properties.get("name") or properties.get("code") or "CRS84")
    if "CRS84" in name.upper():
        return LONGITUDE_LATITUDE
    code = re.search(r"(?:^|EPSG.*[:/])(\d+)$", name[:200], re.IGNORECASE)
    return f"EPSG:{code[1]}" if code else name[:60]
