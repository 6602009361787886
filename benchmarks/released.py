"""Run a command here and in release 0.1.0, one after the other, as whole processes."""

import compileall
import io
import subprocess
import tarfile
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.measure import whole_process

RELEASE = "be4d0a5"


@cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    command = ["git", "archive", RELEASE, "jaxgeo"]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    folder = tempfile.TemporaryDirectory()
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    compileall.compile_dir(folder.name, quiet=1)
    return folder


def released_tree() -> Path:
    return Path(_folder().name)


def beside(arguments: list[str], patience: float | None = None) -> tuple[dict[str, Any], Any, Any]:
    """The figures, and both versions' results.

    The release runs once, with an empty cache. This version runs with an empty cache and then with
    what that left. If the release outlasts its `patience`, the speed-ups are lower bounds.
    """
    figures: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as kept:
        for which in ("first", "second"):
            figures[which], here = whole_process(arguments, kept)
    figures["released"], before = whole_process(arguments, None, released_tree(), patience)
    figures["speed_up"] = {
        which: figures["released"]["seconds"] / figures[which]["seconds"]
        for which in ("first", "second")
    }
    return figures | {"released_finished": before is not None}, here, before
