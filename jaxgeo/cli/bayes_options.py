"""The flags of a Bayesian model and of its sampler."""

import click

from jaxgeo.cli import options

model = click.option("--model", metavar="NAME", help="gaussian (default), student-t or glg.")
FURTHER_MODELS = (
    "for counts, poisson or binomial; with no space, independent-gaussian, "
    "independent-student-t, independent-gamma, independent-poisson or independent-binomial."
)
trials = click.option(
    "--trials", metavar="COLUMN", help="Trials of a binomial model. [default: one a row]"
)
sampling = options.bundle(
    click.option("--priors", metavar="NAME", help="scaled (default), paper or paper:RATE."),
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
