"""A CSV of a million rows, from the file to the checked arrays of an analysis, against pandas.

Run `python -m benchmarks.reading`. Both libraries are imported before the clock starts, except in
the two `_process` figures, which time a whole process.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from jaxgeo import read_table
from jaxgeo.dataset.prepare import prepare


def write(path: Path, rows: int, *, wide: bool) -> None:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(1e4 * rng.random((rows, 3)), columns=["x", "y", "z"])
    if wide:
        frame = frame.round(2).assign(elev=rng.normal(100, 20, rows).round(1))
        frame.insert(0, "site", [f"S{row}" for row in range(rows)])
        frame["soil"] = rng.choice(["clay", "loam", "sand"], rows)
    frame.to_csv(path, index=False)


def read_numbers(path: Path) -> list[np.ndarray]:
    return list(map(read_table(path).numbers, "xyz"))


def process(code: str) -> Callable[[Path], Any]:
    return lambda path: subprocess.check_call([sys.executable, "-c", f"import sys; {code}", path])


def run(rows: int = 1_000_000, repeats: int = 3) -> dict[str, Any]:
    rivals = {"pandas": pd.read_csv, "read": read_numbers, "prepare": lambda p: prepare(p, "z")}
    rivals |= {
        "pandas_process": process("import pandas; pandas.read_csv(sys.argv[1])"),
        "read_process": process(
            "import jaxgeo; [*map(jaxgeo.read_table(sys.argv[1]).numbers, 'xyz')]"
        ),
    }
    figures: dict[str, Any] = {"rows": rows, "pandas_version": pd.__version__}
    for kind in ("numbers", "mixed"):
        with TemporaryDirectory() as folder:
            write(path := Path(folder, "sites.csv"), rows, wide=kind == "mixed")
            seconds: dict[str, list[float]] = {name: [] for name in rivals}
            for name, rival in [*rivals.items()] * repeats:
                started = time.perf_counter()
                rival(path)
                seconds[name].append(time.perf_counter() - started)
        figures[kind] = {name: min(times) for name, times in seconds.items()}
    return figures


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
