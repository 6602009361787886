"""The one road from a user's table and formula to the arrays of an analysis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.checks import check_enough, check_layout, check_mean
from jaxgeo.dataset.coordinates import Axes, Coords, choose_axes, stack_coords
from jaxgeo.dataset.covariates import with_covariates
from jaxgeo.dataset.dataset import Dataset, Sites, name_column
from jaxgeo.dataset.degrees import unwrapped
from jaxgeo.dataset.formula.design import Design, Values
from jaxgeo.dataset.formula.expression import Evaluator, columns, spell
from jaxgeo.dataset.formula.syntax import Formula, parse_formula, parse_response
from jaxgeo.dataset.rows import Use, complete_rows
from jaxgeo.dataset.strays import summary_rows, unplaced_rows
from jaxgeo.dataset.tables import Table, read_table


def prepare(
    data: Any,
    formula: str | None,
    *,
    coords: Coords = None,
    distance: str = "auto",
    extra: Sequence[str] = (),
    allow_offset: bool = False,
    spatial: bool = True,
    crs: Any = None,
    raster: Any = None,
) -> Dataset:
    """Read, check and encode the data for one formula.

    Args:
        data: a path, a `Table` or an in-memory table.
        extra: further numeric columns that a row must have; get them by `Dataset.column`.
        allow_offset: whether the caller will use `Dataset.offset`.
        spatial: if false, no coordinates are looked for and `coords` has no columns.
        crs, raster: as in `read_table`.
    """
    return prepare_many(
        data,
        [formula],
        coords=coords,
        distance=distance,
        extra=extra,
        allow_offset=allow_offset,
        spatial=spatial,
        crs=crs,
        raster=raster,
    )[0]


def prepare_many(
    data: Any,
    formulas: Sequence[str | None],
    *,
    coords: Coords = None,
    distance: str = "auto",
    extra: Sequence[str] = (),
    allow_offset: bool = False,
    spatial: bool = True,
    crs: Any = None,
    raster: Any = None,
) -> list[Dataset]:
    """As `prepare`, for each formula, on the rows that are complete for all of them."""
    table = named = read_table(data, crs=crs, raster=raster)
    for band in table.bands:
        named = named.with_column(band.name, np.full(len(table), np.nan))
    responses = [use for text in formulas or [None] for use in columns(parse_response(text, named))]
    taken = [header for header, _ in responses]
    axes = Axes((), False)
    if spatial or table.bands:
        table, axes = choose_axes(table, coords, distance, taken)
        table = with_covariates(table, axes)
    further = [table.find(name) for name in ([extra] if isinstance(extra, str) else extra)]
    reserved = [*axes.names, *(axes.stated or axes).names, *further, name_column(table) or ""]
    parsed = [parse_formula(str(text), table, reserved) for text in formulas]
    if not allow_offset and any(formula.offsets for formula in parsed):
        raise InputError(
            'This model takes no offset(). Subtract it from the response instead: "z - w ~ x".'
        )
    numbers = [*(header for header, as_labels in responses if not as_labels), *further]
    uses = [use for formula in parsed for use in formula.covariate_columns()]
    sites, values = _locate(table, axes, numbers, [use for use in responses if use[1]] + uses)
    if axes.geographic and (longitude := (axes.names[0], False)) in uses:
        values = {**values, longitude: _without_jump(axes.names[0], values[longitude])}
    return [_encode(formula, sites, values) for formula in parsed]


def prepare_sites(
    data: Any, *, coords: Coords = None, distance: str = "auto", crs: Any = None
) -> Sites:
    """The places in a table that has no response, such as a point pattern."""
    table, axes = choose_axes(read_table(data, crs=crs), coords, distance, ())
    return _locate(table, axes, [], [])[0]


def _locate(table: Table, axes: Axes, numbers: list[str], uses: list[Use]) -> tuple[Sites, Values]:
    stated = axes.stated or axes
    values, rows = complete_rows(table, [*numbers, *stated.names, *axes.names], uses)
    if table.cells is None:
        own = {name: values[name, False] for name in (*stated.names, *numbers)}
        kept = ~summary_rows(table, own, rows) if own else np.ones(len(rows), bool)
        if axes.names:
            places = np.column_stack([own[name][kept] for name in stated.names])
            kept[kept] = ~unplaced_rows(places, rows[kept], stated.geographic)
        if not kept.all():
            values, rows = {use: column[kept] for use, column in values.items()}, rows[kept]
    sites = Sites(
        coords=stack_coords(values, axes.names, rows, axes.geographic),
        rows=rows,
        geographic=axes.geographic,
        coord_names=axes.names,
        table=table,
        crs=axes.crs,
        stated=axes.stated,
    )
    if axes.names:
        check_layout(sites)
    return sites, values


def _without_jump(name: str, longitudes: np.ndarray) -> np.ndarray:
    """Distances are right across the seam in longitude, but a trend in that column would not be."""
    smooth = unwrapped(longitudes)
    if smooth is not longitudes:
        notify(
            f"{name} is a covariate, and jumps by 360 within the study area, so the trend takes it "
            f"as running from {smooth.min():.6g} to {smooth.max():.6g}."
        )
    return smooth


def _encode(formula: Formula, sites: Sites, values: Values) -> Dataset:
    rows = sites.rows
    check_enough(len(rows), 1)
    coding = Design.learn(formula, sites.table, values, rows)
    check_enough(len(rows), len(coding.terms))
    dataset = Dataset(
        **vars(sites),
        y=Evaluator(values, rows, {})(formula.response),
        design=coding.matrix(values, rows),
        formula=formula.text,
        response=spell(formula.response),
        terms=coding.terms,
        offset=coding.offset(values, rows),
        coding=coding,
    )
    check_mean(dataset)
    return dataset
