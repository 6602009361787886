"""`jaxgeo outliers`."""

from typing import Any

import click

from jaxgeo.cli import bayes_options, options
from jaxgeo.cli.run import run

model_options = options.bundle(
    bayes_options.model,
    options.correlation,
    options.anisotropy,
    options.fix,
    click.option(
        "--max-repairs", type=int, help="Most refits of sites with uneven weights. [default: all]"
    ),
    bayes_options.sampling,
)


@click.command("outliers")
@options.data
@model_options
@bayes_options.trials
@options.output
def command(**given: Any) -> None:
    """Find the sites that a model cannot explain."""
    run("outliers", **given)
