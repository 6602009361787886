"""Open a saved result."""

from importlib import import_module
from os import PathLike

from jaxgeo.io.result import Result
from jaxgeo.io.store import load_folder, reading_saved
from jaxgeo.runtime.errors import check_choice

_COMMANDS = ("cv", "fit", "outliers", "influence", "variogram", "krige", "pattern", "cost")


def load(folder: str | PathLike[str]) -> Result:
    """Read the result that `--out` or `Result.save` wrote. Loading runs no code from it."""
    document, arrays = load_folder(folder)
    command = document.get("command", "")
    check_choice("kind of result", command, _COMMANDS)
    module = import_module(f"jaxgeo.api.results.{command}")
    result = getattr(module, f"{command.capitalize()}Result")(document, arrays)
    with reading_saved(folder):
        result._repr_html_()  # A document that has lost a part fails here, and not later.
    return result
