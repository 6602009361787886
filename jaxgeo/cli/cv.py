"""`jaxgeo cv`."""

from typing import Any

import click

from jaxgeo.cli import bayes_options, options
from jaxgeo.cli.run import run
from jaxgeo.cli.split_options import splitting


@click.command("cv")
@options.table
@click.argument("formula", nargs=-1)
@options.coordinates
@click.option(
    "--models",
    metavar="NAME,…",
    help=f"gaussian, student-t, glg (default: these three); {bayes_options.FURTHER_MODELS}",
)
@bayes_options.trials
@click.option(
    "--correlation",
    metavar="NAME,…",
    help="exponential (default), gaussian, spherical, matern, cauchy.",
)
@options.anisotropy
@options.fix
@splitting
@click.option(
    "--estimator",
    metavar="NAME",
    help="auto (default: reweight, then repair), sir (reweight) or mc (refit every split).",
)
@click.option(
    "--scores",
    metavar="NAME,…",
    help="mspe, interval_score, mahalanobis (the defaults), crps, coverage, sum_of_squares, "
    "relative, maximum, chi_squared. log_score is always given.",
)
@click.option("--weights", metavar="NAME", help="With a field: integrated (default) or paper.")
@click.option("--max-repairs", type=int, help="Most refits for a model. [default: all]")
@bayes_options.sampling
@options.output
def command(formula: tuple[str, ...], **given: Any) -> None:
    """Find which model predicts best.

    Every model, correlation and FORMULA is scored on the same splits.

    \b
    jaxgeo cv meuse.csv "log(zinc) ~ sqrt(dist)" --models gaussian,glg
    """
    run("cv", formula=formula or None, **given)
