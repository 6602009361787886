"""A table and a formula, turned into checked arrays."""

import ast
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxgeo.core.errors import InputError
from jaxgeo.core.spatial.distance import EARTH_RADIUS_KM, globe_points
from jaxgeo.dataset.columns import Table, plain_name
from jaxgeo.dataset.coordinates import matching_axes, stack_coords
from jaxgeo.dataset.formula.design import Design
from jaxgeo.dataset.formula.inverse import Transform, inverse
from jaxgeo.dataset.rows import complete_rows
from jaxgeo.dataset.tables import read_table
from jaxgeo.dataset.wording import quoted, rows_named, some

_NAME_COLUMNS = (
    *("name", "station_name", "site_name", "station", "site"),
    *("id", "station_id", "site_id", "sample_id", "sample"),
)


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
    """

    coords: Float[np.ndarray, "n 2"]
    rows: Int[np.ndarray, " n"]
    geographic: bool
    coord_names: tuple[str, ...]
    table: Table = field(repr=False)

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
        geometry = self.table.geometry
        declared = geometry.unit if geometry and geometry.columns == self.coord_names else None
        return declared or "coordinate units"

    @property
    def names(self) -> list[str] | None:
        """The user's own names or ids for the sites, if a column holds them."""
        header = name_column(self.table)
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

    def settings(self) -> dict[str, Any]:
        """What a result records about its data."""
        if not self.coord_names:
            return {}
        distance = "geographic" if self.geographic else "euclidean"
        return {"coords": self.coord_names, "distance": distance, "unit": self.unit}

    def arrays(self) -> dict[str, np.ndarray]:
        """What a result keeps of its data, for maps."""
        return {"row": self.rows, "coords": self.coords}


@dataclass(frozen=True, kw_only=True, eq=False)
class Targets(Sites):
    """Sites to predict at, with their covariates coded as the data's were."""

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
        table = read_table(data)
        names = matching_axes(self.table, self.coord_names, self.geographic, table)
        uses = self.coding.formula.covariate_columns()
        renamed = dict(zip(self.coord_names, names, strict=True))
        for header, _ in uses:
            if header not in renamed and not table.matches(header):
                raise InputError(
                    f"The formula needs {quoted(header)} at the prediction sites, and "
                    f"{table.source} has only: {table.listing()}. Add that column."
                )
        wanted = {use: (table.find(renamed.get(use[0], use[0])), use[1]) for use in uses}
        found, rows = complete_rows(table, names, wanted.values())
        values = {use: found[there] for use, there in wanted.items()}
        coords = stack_coords(found, names, rows, self.geographic)
        return Targets(
            coords=coords,
            rows=rows,
            geographic=self.geographic,
            coord_names=names,
            table=table,
            design=self.coding.matrix(values, rows),
            offset=self.coding.offset(values, rows),
        )

    def settings(self) -> dict[str, Any]:
        return {"formula": self.formula, "response": self.response, **super().settings()}

    def arrays(self) -> dict[str, np.ndarray]:
        return {**super().arrays(), "y": self.y}
