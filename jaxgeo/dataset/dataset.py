"""A table and a formula, turned into checked arrays."""

import ast
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxgeo.core.errors import InputError
from jaxgeo.core.spatial.distance import EARTH_RADIUS_KM, globe_points
from jaxgeo.dataset.alignment import into, matching_axes, snapped
from jaxgeo.dataset.cells import number_label
from jaxgeo.dataset.columns import Table, plain_name
from jaxgeo.dataset.coordinates import Axes, stack_coords
from jaxgeo.dataset.covariates import at_targets
from jaxgeo.dataset.crs import length_unit, transform
from jaxgeo.dataset.degrees import beside, unwrapped
from jaxgeo.dataset.formula.design import Design
from jaxgeo.dataset.formula.inverse import Transform, inverse
from jaxgeo.dataset.rows import Use, complete_rows
from jaxgeo.dataset.tables import read_places
from jaxgeo.dataset.wording import quoted, rows_named, some

_NAME_COLUMNS = (
    *("name", "station_name", "site_name", "station", "site"),
    *("id", "station_id", "site_id", "sample_id", "sample"),
)
_IDENTIFIER = re.compile(r"(\w*_|site|station|sample|point|plot|well|object|f)(id|name|no|code)")


def name_column(table: Table) -> str | None:
    """The column, if any, that names the sites."""
    spelled = {plain_name(h): h for h in table.headers if table.headers.count(h) == 1}
    return next((spelled[name] for name in _NAME_COLUMNS if name in spelled), None)


@dataclass(frozen=True, kw_only=True, eq=False)
class Sites:
    """The places of the rows that an analysis uses, in the user's units.

    Attributes:
        coords: as given; longitude then latitude if `geographic`; no columns if not spatial.
        rows: each site's number among the data rows of the file, from 0.
        crs: the system of `coords`, if it is known.
        stated: the projected columns that `coords` were converted from, if they were.
    """

    coords: Float[np.ndarray, "n 2"]
    rows: Int[np.ndarray, " n"]
    geographic: bool
    coord_names: tuple[str, ...]
    table: Table = field(repr=False)
    crs: str | None = None
    stated: Axes | None = None

    @property
    def axes(self) -> Axes:
        return Axes(self.coord_names, self.geographic, self.crs, self.stated)

    @property
    def points(self) -> Float[np.ndarray, "n d"]:
        """Sites in a space where straight lines order distances rightly."""
        return globe_points(self.coords) if self.geographic else self.coords

    @property
    def radius(self) -> float | None:
        return EARTH_RADIUS_KM if self.geographic else None

    @property
    def unit(self) -> str:
        """The unit of distances, for display."""
        if self.geographic:
            return "km"
        return (self.crs and length_unit(self.crs)) or "coordinate units"

    @property
    def names(self) -> list[str] | None:
        """The user's own names or ids for the sites, if a column holds them."""
        headers = self.table.headers
        ids = (h for h in headers if _IDENTIFIER.fullmatch(plain_name(h)) and headers.count(h) == 1)
        header = name_column(self.table) or next(ids, None)
        names = [] if header is None else list(self.table.labels(header)[self.rows])
        return names if any(names) else None

    def column(self, name: str) -> np.ndarray:
        """Another column on these rows: integers if it can be, else floats, else strings."""
        labels = self.table.labels(name)[self.rows]
        numeric = self.table.holds_numbers(name)
        values = self.table.numbers(name)[self.rows] if numeric else labels.astype(str)
        if (gaps := ~np.isfinite(values) if numeric else labels == "").any():
            raise InputError(
                f"Column {quoted(name)} has no value in {rows_named(self.rows[gaps])}. "
                "Fill it in, or remove those rows."
            )
        whole = numeric and (values == values.round()).all() and np.abs(values).max() < 2**53
        return values.astype(int) if whole else values

    def places(self) -> Int[np.ndarray, " n"]:
        """A label that sites share when they coincide, as longitudes -10 and 350 do."""
        points = self.points.round(7) + 0.0 if self.geographic else self.points
        return np.unique(points, axis=0, return_inverse=True)[1].ravel()

    def require_distinct_sites(self) -> None:
        """Refuse coincident sites, whose covariance is singular when there is no nugget."""
        places = self.places()
        shared = np.flatnonzero(np.bincount(places) > 1)
        if shared.size:
            groups = sorted(self.rows[places == place].tolist() for place in shared[:5])
            listed = "; ".join(f"rows {some(group)}" for group in groups)
            more = f"; and {shared.size - 5:,} more places" if shared.size > 5 else ""
            raise InputError(
                f"Duplicate sites share their coordinates ({listed}{more}), which a model with no "
                "nugget cannot fit. Allow a nugget, or average or remove the duplicates."
            )

    def locate(self, data: Any, most: int | None = None) -> "Sites":
        """The places of a table or a raster, in these sites' coordinate system.

        Args:
            most: about how many of a raster's cells to keep, evenly spaced.
        """
        table, axes = matching_axes(self.axes, self.table, read_places(data, self.table, most))
        return self._placed(table, axes, [])[0]

    def _placed(
        self, table: Table, axes: Axes, uses: list[Use]
    ) -> tuple["Sites", dict[Use, np.ndarray], np.ndarray]:
        """The sites, the columns in `uses`, and the coordinates before any turn of 360°."""
        values, rows = complete_rows(table, axes.names, uses)
        given = stack_coords(values, axes.names, rows, axes.geographic)
        coords = written = into(self.axes, axes, given, rows, table.source)
        sites = self.coords
        if self.geographic:
            sites = np.column_stack([unwrapped(sites[:, 0]), sites[:, 1]])
            coords = np.column_stack([beside(coords[:, 0], sites[:, 0]), coords[:, 1]])
        if written is not given or (coords != given).any() or (sites != self.coords).any():
            coords = snapped(coords, sites, self.coords, self.geographic)
        placed = Sites(
            coords=coords,
            rows=rows,
            geographic=self.geographic,
            coord_names=axes.names if written is given else self.coord_names,
            table=table,
            crs=self.crs or (None if self.geographic else axes.crs),
        )
        return placed, values, written

    def settings(self) -> dict[str, Any]:
        """What a result records about its data."""
        if not self.coord_names:
            return {}
        distance = "geographic" if self.geographic else "euclidean"
        known: dict[str, Any] = {"crs": self.crs} if self.crs else {}
        if self.stated:
            known["stated"] = {"coords": self.stated.names, "crs": self.stated.crs}
        return {"coords": self.coord_names, "distance": distance, "unit": self.unit, **known}

    def arrays(self) -> dict[str, np.ndarray]:
        """What a result keeps of its data, for maps."""
        return {"row": self.rows, "coords": self.coords}


@dataclass(frozen=True, kw_only=True, eq=False)
class Targets(Sites):
    """Sites to predict at, with their covariates coded as the data's were.

    Attributes:
        written: `coords` with the longitudes as the user wrote them.
    """

    written: Float[np.ndarray, "n 2"] | None = None
    design: Float[np.ndarray, "n p"]
    offset: Float[np.ndarray, " n"] | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Dataset(Sites):
    """Sites with a response and a design matrix.

    Attributes:
        response: the left side of the formula, spelled the same way whenever it means the same.
        terms: the names of the columns of `design`.
        offset: the sum of the formula's `offset(...)` terms, if it has any.
    """

    y: Float[np.ndarray, " n"]
    design: Float[np.ndarray, "n p"]
    formula: str
    response: str
    terms: tuple[str, ...]
    offset: Float[np.ndarray, " n"] | None
    coding: Design = field(repr=False)

    @property
    def back_transform(self) -> Transform | None:
        """The increasing map from `y` to its column; None if unknown or if `y` is the column."""
        response = self.coding.formula.response
        return None if isinstance(response, ast.Name) else inverse(response)

    def targets(self, data: Any) -> Targets:
        """Prediction sites from a path or table. Rows with missing values are dropped."""
        table, axes = matching_axes(self.axes, self.table, read_places(data, self.table))
        uses = self.coding.formula.covariate_columns()
        spatial = (*self.coord_names, *(self.stated or self.axes).names)
        others = [use for use in uses if use[0] not in spatial]
        table = at_targets(table, axes, [header for header, _ in others], self.table)
        wanted = {use: (table.find(use[0]), use[1]) for use in others}
        sites, found, written = self._placed(table, axes, list(wanted.values()))
        values = {use: found[there] for use, there in wanted.items()}
        places = dict(zip(self.coord_names, sites.coords.T, strict=True))
        if self.geographic:
            east = self.coord_names[0]
            places[east] = beside(places[east], unwrapped(self.coords[:, 0]))
        if self.stated:
            plane = transform(sites.coords, self.crs, self.stated.crs)
            places |= zip(self.stated.names, plane.T, strict=True)
        for header, as_labels in set(uses) - set(others):
            column = places[header]
            values[header, as_labels] = np.vectorize(number_label)(column) if as_labels else column
        return Targets(
            **vars(sites),
            written=written,
            design=self.coding.matrix(values, sites.rows),
            offset=self.coding.offset(values, sites.rows),
        )

    def settings(self) -> dict[str, Any]:
        settings = {"formula": self.formula, "response": self.response, **super().settings()}
        rasters = [f"{band.name}={band.raster.source}" for band in self.table.bands]
        return settings | ({"raster": rasters} if rasters else {})

    def arrays(self) -> dict[str, np.ndarray]:
        return {**super().arrays(), "y": self.y}
