"""`jaxgeo fit`."""

from typing import Any

import click

from jaxgeo.cli import bayes_options, options
from jaxgeo.cli.run import run


@click.command("fit")
@options.data
@bayes_options.any_model
@bayes_options.trials
@bayes_options.window
@click.option("--method", metavar="NAME", help="bayes (default), ml or reml.")
@options.correlation
@options.anisotropy
@options.fix
@bayes_options.sampling
@options.output
def command(**given: Any) -> None:
    """Estimate one model's parameters."""
    run("fit", **given)
