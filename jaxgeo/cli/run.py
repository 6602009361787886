"""Run an analysis for a command: check the destination, compute, print and save."""

import io
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import jaxgeo
from jaxgeo.cli.interrupt import stopping_promptly

if TYPE_CHECKING:
    from jaxgeo.results.result import Result

_READING_FLAGS = ("decimal", "encoding", "delimiter", "missing", "sheet", "layer", "crs", "raster")


def run(
    function: str,
    extras: Sequence[str] = (),
    *,
    as_json: bool,
    out: str | None,
    report: bool,
    overwrite: bool,
    **options: Any,
) -> "Result | None":
    """Call the public function of that name with the options that the user gave.

    `extras` names the other files that the command puts in `out`. Only the process that writes
    gets the result back.
    """
    with stopping_promptly():
        from jaxgeo.results.store import REPORT, check_destination, check_file
        from jaxgeo.runtime.hosts import is_writer

        page = Path(out or ".", REPORT)
        if out is not None:
            check_destination(out, overwrite=overwrite)
        for path in [Path(out, name) for name in extras if out is not None] + [page] * report:
            check_file(path, overwrite=overwrite)
        result = _compute(function, options)
    if not is_writer():
        return None
    try:
        if out is not None:
            result.save(out, overwrite=overwrite)
    finally:
        _print(result, as_json)
    if report:
        name_report(jaxgeo.write_report(result, page, overwrite=overwrite))
    elif out is not None and page.exists():
        _tell(f"Warning: {page} shows an earlier result. `jaxgeo report --overwrite` renews it.")
    return result


def name_report(path: Path) -> None:
    _tell(f"Report: {path}")


def _tell(message: str) -> None:
    from jaxgeo.results.display import printable

    click.echo(printable(message), err=True)


def _compute(function: str, options: dict[str, Any]) -> "Result":
    from jaxgeo.cli.console import showing_progress
    from jaxgeo.report.command import with_command
    from jaxgeo.runtime.cache import keep_compilations

    keep_compilations()
    given = {name: value for name, value in options.items() if value is not None}
    if "prior" in given:
        given["priors"] = {"default": given.get("priors", "scaled"), **given.pop("prior")}
    if "formula" in options:
        given["formula"] = options["formula"]
    with showing_progress():
        _read_tables(given)
        return with_command(getattr(jaxgeo, function)(**given), options)


def _print(result: "Result", as_json: bool) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A pipe's code page may lack a letter.
    click.echo(json.dumps(result.to_dict(), allow_nan=False) if as_json else result)


def _read_tables(options: dict[str, Any]) -> None:
    """Replace DATA, and the prediction sites, by tables read as the reading flags say."""
    from jaxgeo.dataset.tables import open_places

    flags = {name: options.pop(name) for name in _READING_FLAGS if name in options}
    if "data" in options:
        options["data"] = jaxgeo.read_table(options["data"], **flags)
    if "at" in options:
        shared = {name: flags[name] for name in ("decimal", "missing") if name in flags}
        options["at"] = open_places(options["at"], **shared)
