"""`jaxgeo krige`."""

from pathlib import Path
from typing import Any

import click

from jaxgeo.cli import bayes_options, options
from jaxgeo.cli.run import run


def _flag(name: str, text: str) -> options.Decorator:
    return click.option(name, is_flag=True, default=None, help=text)


@click.command("krige")
@options.data
@click.option("--at", metavar="FILE", help="Targets: a table, vector file or raster.")
@click.option("--grid", metavar="N|NX,NY", help="Or cells over the sites' box. [default: 64 long]")
@_flag("--leave-one-out", "Or predict each site from the others.")
@click.option("--cv", metavar="DIR", help="Map the winner of this saved cv; give no FORMULA.")
@_flag("--stack", "With --cv, map the candidates' mixture under its stacking weights.")
@click.option("--method", metavar="NAME", help="bayes (default), ml, reml, idw, linear or spline.")
@bayes_options.any_model
@bayes_options.trials
@bayes_options.window
@options.correlation
@options.anisotropy
@options.fix
@click.option("--mean", type=float, help="A known mean, for simple kriging by ml or reml.")
@click.option("--neighbours", type=int, help="Use only this many nearest sites for each target.")
@click.option("--block", metavar="W[,H]", help="Predict means over blocks of this size.")
@click.option("--power", type=float, help="Of the distance, for idw. [default: 2]")
@_flag("--signal", "Predict the signal, without the nugget. [default: a new observation]")
@click.option("--quantiles", metavar="P,P,…", help="Predictive quantiles. [default: 0.025,0.975]")
@click.option("--exceed", metavar="T,T,…", help="Probabilities of exceeding these data values.")
@click.option("--simulations", type=int, help="Joint realisations, conditional on the data.")
@bayes_options.sampling
@options.output
def command(**given: Any) -> None:
    """Predict at new sites.

    --out saves predictions.csv, map.png and, with the gis extra, a GeoTIFF or GeoPackage.
    """
    result = run(
        "krige", ["predictions.csv", "predictions.tif", "predictions.gpkg", "map.png"], **given
    )
    if result is not None and given["out"] is not None:
        from jaxgeo.report.plots.krige import save_maps

        save_maps(result, Path(given["out"]) / "map.png")
