"""`jaxgeo cost`."""

from typing import Any

import click

from jaxgeo.cli import bayes_options, options
from jaxgeo.cli.run import run
from jaxgeo.cli.split_options import splitting


@click.command("cost")
@options.data
@click.option("--models", metavar="NAME,…", help="As for cv. [default: gaussian,student-t,glg]")
@click.option("--mc-splits", type=int, help="Splits that mc refits, to scale from. [default: 8]")
@bayes_options.trials
@options.correlation
@options.fix
@splitting
@bayes_options.sampling
@options.output
def command(**given: Any) -> None:
    """Time refitting (mc) against reweighting (sir) and quadrature."""
    run("cost", **given)
