"""Run the benchmarks named, or all, each in its own process, and save each one's figures."""

import json
import subprocess
import sys
from pathlib import Path

NAMES = (
    "headline", "jobs", "peers", "repairs", "sweeps", "large", "counts", "devices", "kriging",
    "variogram", "diagnostics", "reading", "study_overhead",
)  # fmt: skip
FOLDER = Path("runs/benchmarks")

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"Unknown benchmark {unknown.pop()}. Choose from: {', '.join(NAMES)}.")
FOLDER.mkdir(parents=True, exist_ok=True)
for name in sys.argv[1:] or NAMES:
    command = [sys.executable, "-m", f"benchmarks.{name}"]
    figures = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    (FOLDER / f"{name}.json").write_text(figures)
    print(name, json.dumps(json.loads(figures)), flush=True)
    if name == "sweeps":
        subprocess.run([sys.executable, "-m", "benchmarks.plots", FOLDER], check=True)
