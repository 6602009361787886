"""Turn a table's point geometry into two of its columns."""

import re
from dataclasses import replace

import numpy as np

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.cells import is_missing
from jaxgeo.dataset.columns import Geometry, Shapes, Table
from jaxgeo.dataset.crs import in_degrees, parse_crs
from jaxgeo.dataset.wording import quoted, some

_WKT = re.compile(
    r"(SRID=(\d+); ?)?(MULTI)?(POINT|POLYGON|LINESTRING) ?(Z|M|ZM)? ?(\(|EMPTY)", re.I
)
_WKB = re.compile(
    r"(\\x|0x)?((?:010[1-7]|00[0-9a-f]{2}0)[0-9a-f]{36,}|01[be][0-9a-f]0[0-9a-f]{37,})",
    re.IGNORECASE,
)
_SAMPLE = 50


def not_a_point(source: str, row: int, kind: object) -> InputError:
    return InputError(
        f"The geometry in row {row} of {source} is a {str(kind)[:40]}, and a site must be a point. "
        "Replace each shape by a point, such as its centroid."
    )


def with_points(table: Table) -> Table:
    """A reader's table with its shapes, if it has any, as coordinates."""
    if table.shapes is None:
        return table
    import shapely

    items, crs, implied = table.shapes
    items = np.where(shapely.is_empty(items), np.array(None), items)
    kinds = shapely.get_type_id(items)
    lone = (kinds == shapely.GeometryType.MULTIPOINT) & (shapely.get_num_geometries(items) == 1)
    if (others := np.flatnonzero((kinds > shapely.GeometryType.POINT) & ~lone)).size:
        raise not_a_point(table.source, others[0], items[others[0]].geom_type)
    if shapely.has_z(items).any():
        notify(f"The points of {table.source} have a third coordinate, which is ignored.")
    coords = np.full((len(items), 2), np.nan)
    found, rows = shapely.get_coordinates(items, return_index=True)
    coords[rows] = found
    table, names = with_coordinates(table, coords, geographic=bool(crs and in_degrees(crs)))
    return replace(table, shapes=None, geometry=Geometry(names, crs, implied))


def with_coordinates(
    table: Table, coords: np.ndarray, *, geographic: bool
) -> tuple[Table, tuple[str, str]]:
    """Call the columns longitude and latitude, or x and y, unless those names hold other values."""
    names = []
    usual = ("longitude", "latitude") if geographic else ("x", "y")
    for name, values in zip(usual, coords.T, strict=True):
        stored = dict(zip(table.headers, table.columns, strict=True))
        same = [header for header in table.matches(name) if _equal(stored[header], values)]
        if not same:
            same = [f"geometry_{name}" if table.matches(name) else name]
            table = table.with_column(same[0], values)
        names.append(same[0])
    return table, (names[0], names[1])


def _equal(column: np.ndarray, values: np.ndarray) -> bool:
    return column.dtype.kind == "f" and np.array_equal(column, values, equal_nan=True)


def with_geometry_column(table: Table) -> Table:
    """The table with its column of WKT or WKB, if it has one, as coordinates."""
    return with_points(with_text_shapes(table))


def with_text_shapes(table: Table) -> Table:
    def is_geometry(header: str) -> bool:
        return any(_WKT.match(cell) or _WKB.fullmatch(cell) for cell in table.head(header, _SAMPLE))

    found = [h for h in table.headers if h and table.headers.count(h) == 1 and is_geometry(h)]
    if not found:
        return table
    if found[1:]:
        notify(f"Using {quoted(found[0])} as the geometry, and not {some(found[1:])}.")
    at = table.headers.index(found[0])
    return replace(
        table,
        headers=table.headers[:at] + table.headers[at + 1 :],
        columns=table.columns[:at] + table.columns[at + 1 :],
        shapes=parse_shapes(table.head(found[0], len(table)), table.source),
    )


def parse_shapes(values: list[str] | list[bytes | None], source: str) -> Shapes:
    """From well-known text or binary, with the system that PostGIS's extended forms carry."""
    import shapely

    binary, text = np.full((2, len(values)), None)
    codes = set()
    for row, value in enumerate(values):
        if not isinstance(value, str):
            binary[row] = value or None
        elif wkb := _WKB.fullmatch(value):
            binary[row] = wkb[2]
        elif not is_missing(value):
            prefix, _, text[row] = value.rpartition(";")
            codes |= {int(code) for code in re.findall(r"\d+", prefix[:20])}
    given = np.not_equal(binary, np.array(None)), np.not_equal(text, np.array(None))
    parsed = shapely.from_wkb(binary, on_invalid="ignore"), shapely.from_wkt(text, "ignore")
    items = np.where(given[0], *parsed)
    if (bad := np.flatnonzero(shapely.is_missing(items) & (given[0] | given[1]))).size:
        raise InputError(
            f"The geometry in row {bad[0]} of {source} is {quoted(values[bad[0]])}, which cannot "
            "be read. Write a point as POINT (X Y)."
        )
    codes = (codes | set(shapely.get_srid(items).tolist())) - {0, -1}
    if len(codes) > 1:
        raise InputError(f"{source} mixes the systems {some(sorted(codes))}. Reproject it to one.")
    return Shapes(items, parse_crs(f"EPSG:{codes.pop()}", source) if codes else None)
