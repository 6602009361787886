"""`jaxgeo wombling`."""

from typing import Any

import click

from jaxgeo.cli import options
from jaxgeo.cli.run import run


@click.command("wombling")
@options.data
@click.option(
    "--correlation", metavar="NAME", help="matern (default, of smoothness 1.5) or gaussian."
)
@click.option("--priors", metavar="NAME", help="scaled (default), paper or paper:RATE.")
@options.fix
@click.option("--grid", type=int, metavar="N", help="Cells along each side. [default: 40]")
@options.seed
@options.output
def command(**given: Any) -> None:
    """Find the boundaries where the field changes fastest."""
    run("wombling", **given)
