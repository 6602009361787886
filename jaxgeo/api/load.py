"""Open a saved result."""

from importlib import import_module
from os import PathLike

from jaxgeo.io.result import Result
from jaxgeo.io.store import load_folder
from jaxgeo.runtime.errors import check_choice

_COMMANDS = ("cv", "fit", "outliers", "influence", "variogram", "krige", "pattern")


def load(folder: str | PathLike[str]) -> Result:
    """Read the result that `--out` or `Result.save` wrote. Loading runs no code from it."""
    document, arrays = load_folder(folder)
    command = document.get("command", "")
    check_choice("kind of result", command, _COMMANDS)
    module = import_module(f"jaxgeo.api.results.{command}")
    return getattr(module, f"{command.capitalize()}Result")(document, arrays)
