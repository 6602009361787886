"""The one road from a user's table and formula to the arrays of an analysis."""

from collections.abc import Sequence
from typing import Any

from jaxgeo.core.errors import InputError
from jaxgeo.dataset.checks import check_enough, check_layout, check_longitude_trend, check_mean
from jaxgeo.dataset.coordinates import Axes, Coords, choose_axes, stack_coords
from jaxgeo.dataset.dataset import Dataset, Sites, name_column
from jaxgeo.dataset.formula.design import Design, Values
from jaxgeo.dataset.formula.expression import Evaluator, columns, spell
from jaxgeo.dataset.formula.syntax import Formula, parse_formula, parse_response
from jaxgeo.dataset.rows import Use, complete_rows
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
) -> Dataset:
    """Read, check and encode the data for one formula.

    Args:
        data: a path, a `Table` or an in-memory table.
        extra: further numeric columns that a row must have; get them by `Dataset.column`.
        allow_offset: whether the caller will use `Dataset.offset`.
        spatial: if false, no coordinates are looked for and `coords` has no columns.
    """
    return prepare_many(
        data,
        [formula],
        coords=coords,
        distance=distance,
        extra=extra,
        allow_offset=allow_offset,
        spatial=spatial,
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
) -> list[Dataset]:
    """As `prepare`, for each formula, on the rows that are complete for all of them."""
    table = read_table(data)
    responses = [use for text in formulas or [None] for use in columns(parse_response(text, table))]
    taken = [header for header, _ in responses]
    axes = choose_axes(table, coords, distance, taken) if spatial else Axes((), False)
    further = [table.find(name) for name in ([extra] if isinstance(extra, str) else extra)]
    reserved = [*axes.names, *further, name_column(table) or ""]
    parsed = [parse_formula(str(text), table, reserved) for text in formulas]
    if not allow_offset and any(formula.offsets for formula in parsed):
        raise InputError(
            'This model takes no offset(). Subtract it from the response instead: "z - w ~ x".'
        )
    numbers = [*(header for header, as_labels in responses if not as_labels), *further]
    uses = [use for formula in parsed for use in formula.covariate_columns()]
    sites, values = _locate(table, axes, numbers, [use for use in responses if use[1]] + uses)
    check_longitude_trend(sites, [header for header, _ in uses])
    return [_encode(formula, sites, values) for formula in parsed]


def prepare_sites(data: Any, *, coords: Coords = None, distance: str = "auto") -> Sites:
    """The places in a table that has no response, such as a point pattern."""
    table = read_table(data)
    return _locate(table, choose_axes(table, coords, distance, ()), [], [])[0]


def _locate(table: Table, axes: Axes, numbers: list[str], uses: list[Use]) -> tuple[Sites, Values]:
    values, rows = complete_rows(table, [*numbers, *axes.names], uses)
    coords = stack_coords(values, axes.names, rows, axes.geographic)
    sites = Sites(
        coords=coords, rows=rows, geographic=axes.geographic, coord_names=axes.names, table=table
    )
    if axes.names:
        check_layout(sites)
    return sites, values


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
