"""Draw the sweeps: `python -m benchmarks.plots FOLDER` reads sweeps.json and writes sweeps.png."""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

AXES = {"n": "sites", "splits": "splits", "holdout": "sites held out"}
STYLES = {"gaussian": ("#0072B2", "o"), "student-t": ("#E69F00", "s"), "glg": ("#009E73", "^")}


def draw(folder: Path) -> None:
    sweeps = json.loads((folder / "sweeps.json").read_text())
    figure = Figure(figsize=(9, 3), layout="constrained")
    for ax, (varied, label) in zip(figure.subplots(1, 3, sharey=True), AXES.items(), strict=True):
        held = {name: value for name, value in sweeps["base"].items() if name != varied}
        for model, (colour, marker) in STYLES.items():
            wanted = {**held, "models": model}.items()
            line = sorted(
                (p[varied], p["seconds"]) for p in sweeps["points"] if wanted <= p.items()
            )
            ax.loglog(*zip(*line, strict=True), color=colour, marker=marker, label=model)
        ax.set_xlabel(label)
        ax.grid(alpha=0.3)
    figure.axes[0].set_ylabel("seconds, after compiling")
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    figure.savefig(folder / "sweeps.png", dpi=110)


if __name__ == "__main__":
    draw(Path(sys.argv[1]))
