"""`jaxgeo study`."""

import json
import sys
import tomllib
from typing import Any

import click

_SOME_CELLS_FAILED = 3


def _overrides(ctx: click.Context, param: click.Parameter, items: tuple[str, ...]) -> Any:
    """Each value is read as TOML if it can be, and otherwise as text."""
    found: dict[str, Any] = {}
    for item in items:
        key, equals, text = (part.strip() for part in item.partition("="))
        if not (key and equals):
            raise click.BadParameter(f"{item!r} is not KEY=VALUE, such as replicates=2.")
        found.pop(key, None)
        found[key] = _value(text)
    return found


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text.startswith("[") and text.endswith("]"):
            return [_value(item.strip()) for item in text[1:-1].split(",")]
        return text


@click.command("study")
@click.argument("config")
@click.option("--out", metavar="DIR", help="Folder for finished cells, tables and figures.")
@click.option(
    "--set",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_overrides,
    help="Replace a value of the config, such as analyses.splits=20. Repeatable.",
)
@click.option("--dry-run", is_flag=True, help="List the cells, and estimate time and memory.")
@click.option("--workers", type=int, help="Cells at once. [default: one a core, if all are small]")
@click.option("--batch", type=int, help="Replicates in one program. [default: 16; 1 on a CPU]")
@click.option("--scheduler", metavar="ADDRESS", help="Run the cells on this Dask scheduler.")
@click.option(
    "--update", is_flag=True, help="Accept a changed config; keep the cells it still has."
)
@click.option("--overwrite", is_flag=True, help="Discard the study in DIR, and start again.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document, not tables.")
def command(as_json: bool, **given: Any) -> None:
    """Run a simulation study from a TOML file.

    After an interruption the same command carries on. It exits 3 if any cell failed.

    \b
    jaxgeo study configs/smoke.toml --out smoke
    """
    import jaxgeo
    from jaxgeo.cli.console import showing_progress
    from jaxgeo.runtime.cache import keep_compilations

    keep_compilations()
    with showing_progress():
        result = jaxgeo.study(**given)
    text = json.dumps(result.to_dict(), allow_nan=False) if as_json else str(result)
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))
    if result["cells"].get("failed"):
        click.get_current_context().exit(_SOME_CELLS_FAILED)
