"""Paths and runners that tests share."""

import json
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


def data_path(name):
    bundled = ROOT / "jaxgeo" / "data" / name
    return bundled if bundled.exists() else ROOT / "tests" / "data" / name


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def run_cli(*arguments, **options):
    command = [sys.executable, "-m", "jaxgeo", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=500, **options)
