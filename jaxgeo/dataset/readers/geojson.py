"""GeoJSON features with their properties, and JSON lists of records."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.columns import Shapes, Table
from jaxgeo.dataset.crs import LONGITUDE_LATITUDE, fit_degrees, parse_crs
from jaxgeo.dataset.readers.limits import check_shape
from jaxgeo.dataset.readers.values import to_column
from jaxgeo.dataset.wording import quoted


def read_geojson(text: str, source: str) -> Table:
    document = json.loads(text)
    if isinstance(document, list) and all(isinstance(record, dict) for record in document):
        if not any(record.get("type") == "Feature" for record in document):
            return _table(document, source, None)
        document = {"features": document}
    return read_features(document, source)


def read_features(document: Any, source: str) -> Table:
    """From a FeatureCollection, a Feature or a bare geometry."""
    if not isinstance(document, Mapping) or not {"features", "geometry", "coordinates"} & {
        *document
    }:
        raise InputError(
            f"{source} is JSON, but no GeoJSON FeatureCollection or list of records. Save it as "
            "one, or as CSV."
        )
    features = document.get("features", [{"geometry": document, **document}])
    records = [
        ({"id": feature["id"]} if "id" in feature else {}) | (feature.get("properties") or {})
        for feature in features
    ]
    items = [_shape(feature.get("geometry"), source, row) for row, feature in enumerate(features)]
    return _table(records, source, _placed(np.array(items, object), document, source))


def _table(records: list[dict[str, Any]], source: str, shapes: Shapes | None) -> Table:
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_shape(source, len(records), len(keys))
    columns = tuple(to_column(record.get(key) for record in records) for key in keys)
    return Table(source, tuple(key.strip() for key in keys), columns, shapes=shapes)


def _shape(geometry: Any, source: str, row: int) -> shapely.Geometry | None:
    if geometry is None:
        return None
    position = geometry.get("coordinates")
    if geometry.get("type") == "Point" and isinstance(position, list):
        if None in position[:2]:
            return None
        geometry = {**geometry, "coordinates": [v for v in position[:3] if v is not None]}
    try:
        return shapely.geometry.shape(geometry)
    except (TypeError, ValueError, LookupError, AttributeError, shapely.errors.ShapelyError):
        raise InputError(
            f"The geometry in row {row} of {source} is {quoted(position)}, which cannot be read. "
            "A point is two numbers."
        ) from None


def _placed(items: np.ndarray, document: Mapping[str, Any], source: str) -> Shapes:
    """The standard has degrees only. Older files name a system, and careless ones omit it."""
    properties = (document.get("crs") or {}).get("properties") or {}
    coords = shapely.get_coordinates(items)
    if name := properties.get("name") or properties.get("code"):
        try:
            return Shapes(items, parse_crs(name, source))
        except InputError as error:
            taken = "degrees" if fit_degrees(coords) else "on a plane"
            notify(f"{error} The coordinates were taken to be {taken}.")
    beyond = len(coords) and np.median(np.abs(coords).max(axis=1)) > 360
    if beyond or (name and not fit_degrees(coords)):
        return Shapes(items)
    return Shapes(items, LONGITUDE_LATITUDE, implied=True)
