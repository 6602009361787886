"""Open a saved result."""

from importlib import import_module
from os import PathLike

from jaxgeo.core.errors import check_choice
from jaxgeo.results.result import Result
from jaxgeo.results.store import load_folder, reading_saved

_COMMANDS = (
    "cv", "fit", "outliers", "influence", "variogram", "krige", "pattern", "wombling", "cost",
)  # fmt: skip


def load(folder: str | PathLike[str]) -> Result:
    """Read the result that `--out` or `Result.save` wrote. Loading runs no code from it."""
    document, arrays = load_folder(folder)
    command = document.get("command", "")
    check_choice("kind of result", command, _COMMANDS)
    module = import_module(f"jaxgeo.analyses.{command}.result")
    result = getattr(module, f"{command.capitalize()}Result")(document, arrays)
    with reading_saved(folder):
        result._repr_html_()  # A document that has lost a part fails here, and not later.
    return result
