"""`jaxgeo variogram`."""

from typing import Any

import click

from jaxgeo.cli import options
from jaxgeo.cli.run import run


@click.command("variogram")
@options.data
@click.option(
    "--bins",
    metavar="EDGE,EDGE,…",
    help="Bin edges, or a number of equal bins. [default: 15, to a third of the diagonal]",
)
@click.option("--estimator", metavar="NAME", help="classical (default), cressie-hawkins or median.")
@click.option("--directions", metavar="DEG,DEG,…", help="Azimuths, clockwise from north.")
@click.option("--tolerance", type=float, help="Degrees either side of a direction. [default: 22.5]")
@click.option(
    "--envelope", type=int, metavar="N", help="Add a 95% envelope from N permutations, such as 199."
)
@click.option("--cloud", is_flag=True, default=None, help="Add the semivariance of every pair.")
@click.option(
    "--correlation",
    metavar="NAME,…",
    help="Models to fit: exponential (default), gaussian, spherical, matern, cauchy, linear.",
)
@click.option(
    "--weights", metavar="NAME", help="Of the fits: distance (default: pairs / distance²) or pairs."
)
@options.fix
@options.seed
@options.precision
@options.output
def command(**given: Any) -> None:
    """Estimate the variogram and fit models to it."""
    run("variogram", **given)
