"""Run an analysis for a command: check the destination, compute, print and save."""

import io
import json
import sys
from typing import Any

import click

import jaxgeo

_READING_FLAGS = ("decimal", "encoding", "delimiter", "missing", "sheet")


def run(function: str, *, as_json: bool, out: str | None, overwrite: bool, **options: Any) -> None:
    """Call the public function of that name with the options that the user gave."""
    from jaxgeo.cli.console import showing_progress
    from jaxgeo.io.store import check_destination
    from jaxgeo.runtime.cache import keep_compilations
    from jaxgeo.runtime.hosts import is_writer

    if out is not None:
        check_destination(out, overwrite=overwrite)
    keep_compilations()
    given = {name: value for name, value in options.items() if value is not None}
    if "formula" in options:
        given["formula"] = options["formula"]
    with showing_progress():
        _read_tables(given)
        result = getattr(jaxgeo, function)(**given)
    if not is_writer():
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A pipe's code page may lack a letter.
    try:
        if out is not None:
            result.save(out, overwrite=overwrite)
    finally:
        click.echo(json.dumps(result.to_dict(), allow_nan=False) if as_json else result)


def _read_tables(options: dict[str, Any]) -> None:
    """Replace DATA, and the prediction sites, by tables read as the reading flags say."""
    flags = {name: options.pop(name) for name in _READING_FLAGS if name in options}
    if "data" in options:
        options["data"] = jaxgeo.read_table(options["data"], **flags)
    if "at" in options:
        shared = {name: flags[name] for name in ("decimal", "missing") if name in flags}
        options["at"] = jaxgeo.read_table(options["at"], **shared)
