"""Options that several commands share. One left out takes the Python function's default."""

from collections.abc import Callable
from typing import Any

import click

from jaxgeo.cli.lazy_help import Listed

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def bundle(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _assignments(
    ctx: click.Context, param: click.Parameter, items: tuple[str, ...]
) -> dict[str, float] | None:
    fixed: dict[str, float] = {}
    for item in items:
        name, _, text = (part.strip() for part in item.partition("="))
        try:
            value = float(text)
        except ValueError:
            raise click.BadParameter(f"{item!r} is not NAME=NUMBER, such as nugget=0.") from None
        if fixed.setdefault(name, value) is not value:
            raise click.BadParameter(f"{name!r} is fixed twice.")
    return fixed or None


coordinates = bundle(
    click.option("--coords", metavar="X,Y", help="Coordinate columns. [default: found by name]"),
    click.option(
        "--distance",
        metavar="NAME",
        help="auto (default: km on the globe for longitude and latitude), euclidean or geographic.",
    ),
)
table = bundle(
    click.argument("data"),
    click.option("--decimal", metavar="MARK", help="Decimal mark: . or , [default: detected]"),
    click.option("--encoding", metavar="NAME", help="Such as cp1250. [default: detected]"),
    click.option("--delimiter", metavar="MARK", help="Such as ; tab or space. [default: detected]"),
    click.option("--missing", metavar="CODE", multiple=True, help="Such as -9999. Repeatable."),
    click.option("--sheet", metavar="NAME", help="Sheet of a workbook. [default: the first table]"),
    click.option(
        "--layer", metavar="NAME", help="Layer of a GeoPackage, or file in a zip archive."
    ),
    click.option("--crs", metavar="CODE", help="Such as EPSG:32632, where the file states none."),
    click.option(
        "--raster",
        metavar="NAME=FILE",
        multiple=True,
        callback=lambda ctx, param, items: items or None,
        help="A covariate to sample from a raster. Repeatable.",
    ),
)
data = bundle(table, click.argument("formula", required=False), coordinates)
correlation = click.option(
    "--correlation",
    metavar="NAME",
    cls=Listed,
    help="One of {correlations}. [default: exponential]",
)
anisotropy = click.option(
    "--anisotropy", is_flag=True, default=None, help="Let the range depend on direction."
)
fix = click.option(
    "--fix",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_assignments,
    cls=Listed,
    help="Fix a parameter, in the data's units: {parameters}. Repeatable.",
)
seed = click.option("--seed", type=int, help="Random seed. [default: 0]")
precision = click.option("--precision", metavar="NAME", help="auto (default), float64 or float32.")
memory = click.option("--memory", metavar="SIZE", help="Memory budget. [default: 2GiB on a CPU]")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
output = bundle(
    as_json,
    click.option("--out", metavar="DIR", help="Save the result in this folder."),
    click.option("--report", is_flag=True, help="Write report.html, in DIR or else here."),
    click.option("--overwrite", is_flag=True, help="Replace what an earlier run saved."),
)
