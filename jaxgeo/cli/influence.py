"""`jaxgeo influence`."""

from typing import Any

import click

from jaxgeo.cli import options
from jaxgeo.cli.outliers import model_options
from jaxgeo.cli.run import run


def _groups(
    ctx: click.Context, param: click.Parameter, items: tuple[str, ...]
) -> list[list[int]] | None:
    try:
        return [[int(row) for row in item.split(",")] for item in items] or None
    except ValueError:
        raise click.BadParameter("Give row numbers with commas between, such as 3,17.") from None


@click.command("influence")
@options.data
@click.option(
    "--group",
    "groups",
    metavar="ROW,ROW",
    multiple=True,
    callback=_groups,
    help="Rows to leave out together, numbered from 0. Repeatable.",
)
@click.option(
    "--max-holdout",
    metavar="SIZE",
    help="Where the selection stops: a count, a share, or 0 for none. [default: 75%]",
)
@model_options
@options.output
def command(**given: Any) -> None:
    """Measure how much each site matters, and how many can be held out."""
    run("influence", **given)
