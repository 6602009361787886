"""`jaxgeo cv`."""

from typing import Any

import click

from jaxgeo.cli import bayes_options, options
from jaxgeo.cli.lazy_help import Listed
from jaxgeo.cli.run import run
from jaxgeo.cli.split_options import splitting


@click.command("cv")
@options.table
@click.argument("formula", nargs=-1)
@options.coordinates
@click.option(
    "--models",
    metavar="NAME,…",
    cls=Listed,
    help="Any of {models}; or, with no predictive distribution, idw, mean, random-forest. "
    "[default: gaussian,student-t,glg]",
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
    help="quadrature (integrate gaussian and student-t), sir (reweight), mc (refit every split), "
    "or auto (default: quadrature where it applies, else sir with repairs).",
)
@click.option(
    "--scores",
    metavar="NAME,…",
    help="mspe, interval_score, mahalanobis (the defaults), crps, coverage, sum_of_squares, "
    "relative, maximum, chi_squared, mse, mae, site_log_score. log_score is always given.",
)
@click.option(
    "--rank-by",
    metavar="NAME",
    help="log_score, site_log_score, mse, mae, crps, interval_score or mspe. [default: log_score; "
    "mse if a candidate has no distribution; site_log_score for knndm]",
)
@click.option(
    "--learning-curve", is_flag=True, default=None, help="Also score with 5% to 50% held out."
)
@click.option("--weights", metavar="NAME", help="With a field: integrated (default) or paper.")
@click.option("--max-repairs", type=int, help="Most refits for a model. [default: all]")
@bayes_options.sampling
@options.output
def command(formula: tuple[str, ...], **given: Any) -> None:
    """Find which model predicts best, and how good its map will be.

    Every model, correlation and FORMULA is scored on the same splits. Formulas with different
    left sides are scored on the scale of the column that they transform.

    \b
    jaxgeo cv meuse.csv "log(zinc) ~ sqrt(dist)" --models gaussian,glg
    jaxgeo cv meuse.csv zinc "log(zinc)" --models gaussian,idw --split-prior nndm --at grid.csv
    """
    run("cv", formula=formula or None, **given)
