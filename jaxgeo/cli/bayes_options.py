"""The flags of a Bayesian model and of its sampler."""

from typing import Any

import click

from jaxgeo.cli import options
from jaxgeo.cli.lazy_help import Listed


def _priors(ctx: click.Context, param: click.Parameter, items: tuple[str, ...]) -> Any:
    found: dict[str, str] = {}
    for item in items:
        name, _, text = (part.strip() for part in item.rpartition("="))
        if not name:
            raise click.BadParameter(
                f"{item!r} is not NAME=FAMILY(A,B), such as 'range=lognormal(6,0.5)'."
            )
        if name in found:
            raise click.BadParameter(f"{name!r} has two priors.")
        found[name] = text
    return found or None


model = click.option("--model", metavar="NAME", help="gaussian (default), student-t or glg.")
any_model = click.option(
    "--model", metavar="NAME", cls=Listed, help="One of {models}. [default: gaussian]"
)
FURTHER_MODELS = "and others: see `jaxgeo fit --help`."
trials = click.option(
    "--trials", metavar="COLUMN", help="Trials of a binomial model. [default: one a row]"
)
window = click.option(
    "--window",
    metavar="REGION",
    help="For preferential, where sites could be: XMIN,XMAX,YMIN,YMAX, a polygon or hull.",
)
sampling = options.bundle(
    click.option("--priors", metavar="NAME", help="scaled (default), paper or paper:RATE."),
    click.option(
        "--prior",
        metavar="NAME=FAMILY(A,B)",
        multiple=True,
        callback=_priors,
        cls=Listed,
        help="One parameter's prior, in the data's units: {priors}. NAME is one that --fix takes, "
        "beta, or beta[TERM]. Repeatable.",
    ),
    click.option("--sampler", metavar="NAME", help="auto (default), nuts or rwmh."),
    click.option("--chains", type=int, help="Number of chains. [default: 4]"),
    click.option(
        "--draws",
        type=int,
        help="Draws kept from each chain. [default: 1000; 250 beyond 1000 sites]",
    ),
    options.seed,
    click.option(
        "--approximation",
        metavar="NAME",
        help="auto (default), exact, vecchia, or vecchia:M for M neighbours.",
    ),
    options.precision,
    options.memory,
)
