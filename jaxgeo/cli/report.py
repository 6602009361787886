"""`jaxgeo report`."""

import click

import jaxgeo
from jaxgeo.cli.run import name_report


@click.command("report")
@click.argument("folders", metavar="DIR...", nargs=-1, required=True)
@click.option("--out", metavar="FILE", help="The page. [default: report.html in the first DIR]")
@click.option("--overwrite", is_flag=True, help="Replace a page that is already there.")
def command(folders: tuple[str, ...], out: str | None, overwrite: bool) -> None:
    """Write saved results as one HTML page that works offline.

    \b
    jaxgeo report cv-result outlier-result
    """
    name_report(jaxgeo.write_report(folders, out or folders[0], overwrite=overwrite))
