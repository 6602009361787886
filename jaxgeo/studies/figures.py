"""Save a study's figures: each headline measure's means, and its contrasts."""

from pathlib import Path

from jaxgeo.results.result import Result
from jaxgeo.results.store import atomic_file
from jaxgeo.studies.result import HEADLINES

_PLOTTED = (*HEADLINES, "kl_total")


def save_figures(result: Result, folder: Path) -> None:
    from matplotlib.figure import Figure

    from jaxgeo.report.plots.study import plot_study, size_for

    wanted = [(None, row["measure"]) for row in result["summary"]]
    wanted += [(row["contrast"], row["measure"]) for row in result["contrasts"]]
    for contrast, measure in dict.fromkeys(wanted):
        if measure in _PLOTTED:
            figure = Figure(layout="constrained")
            ax = plot_study(result, figure.subplots(), measure=measure, contrast=contrast)
            figure.set_size_inches(size_for(ax))
            name = f"contrast-{contrast}-{measure}" if contrast else f"summary-{measure}"
            folder.mkdir(exist_ok=True)
            with atomic_file(folder / f"{name}.png") as partial:
                figure.savefig(partial, dpi=100)
