"""Run a command here and in release 0.1.0, one after the other, as whole processes."""

import compileall
import io
import os
import subprocess
import tarfile
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.measure import whole_process

RELEASE = "be4d0a5"
_LONGEST_REPEATED = 120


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


def beside(arguments: list[str]) -> tuple[dict[str, Any], Any, Any]:
    """The figures, and both versions' results.

    Each runs with an empty cache, and then with what that left. A run of the release that takes
    minutes, little of them compiling, stands for both. If JAXGEO_PATIENCE is set, the release is
    stopped once it has taken that many times as long, and the speed-ups are lower bounds.
    """
    figures: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        for which in ("first", "second"):
            cost, here = whole_process(arguments, ours)
            if which == "first" or figures["first"]["released"]["seconds"] < _LONGEST_REPEATED:
                patience = float(os.environ.get("JAXGEO_PATIENCE", 0)) * cost["seconds"] or None
                old, before = whole_process(arguments, theirs, released_tree(), patience)
            ratio = old["seconds"] / cost["seconds"]
            figures[which] = {"here": cost, "released": old, "speed_up": ratio}
    return figures | {"released_finished": before is not None}, here, before
