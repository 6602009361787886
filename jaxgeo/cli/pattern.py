"""`jaxgeo pattern`."""

from typing import Any

import click

from jaxgeo.cli import options
from jaxgeo.cli.run import run


@click.command("pattern")
@options.table
@options.coordinates
@click.option(
    "--window",
    metavar="XMIN,XMAX,YMIN,YMAX",
    help="The surveyed region; or hull, a polygon (vector file or WKT), or a file of vertices. "
    "[default: the bounding box]",
)
@click.option("--radii", metavar="R,R,…", help="Distances for G, F, K and L. [default: 50 of them]")
@click.option(
    "--correction",
    metavar="NAME",
    help="For edges: isotropic (default), translation, border, kaplan-meier or none.",
)
@click.option(
    "--envelope",
    type=int,
    metavar="N",
    help="Simulations for envelopes and tests; 0 for none. [default: 199, fewer if n > 2,000]",
)
@click.option("--types", metavar="COLUMN", help="Test two types of point for random labelling.")
@click.option("--kernel", metavar="NAME", help="Of the intensity: gaussian (default) or quartic.")
@click.option(
    "--bandwidth",
    type=float,
    help="The Gaussian's standard deviation or the quartic's radius. [default: from the data]",
)
@click.option("--intensity-correction", metavar="NAME", help="diggle (default), uniform or none.")
@click.option("--at", metavar="FILE", help="Places at which to report the intensity.")
@click.option(
    "--trend",
    metavar="NAME",
    help='Fit a log intensity: constant, linear, quadratic, cubic, or a formula such as "~ dist".',
)
@click.option("--covariates", metavar="FILE", help="A grid or raster of the trend's covariates.")
@options.seed
@options.output
def command(**given: Any) -> None:
    """Describe and test how the sites are spread."""
    run("pattern", **given)
