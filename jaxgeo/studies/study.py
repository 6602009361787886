"""Run a simulation study from its config."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.core.errors import InputError, check_count, notify
from jaxgeo.dataset.wording import some
from jaxgeo.studies.cluster import connect, spare_gpus
from jaxgeo.studies.config import Source, read_config
from jaxgeo.studies.design import Design
from jaxgeo.studies.figures import save_figures
from jaxgeo.studies.folder import Folder
from jaxgeo.studies.local import default_workers
from jaxgeo.studies.option_checks import check_options
from jaxgeo.studies.projection import forecast
from jaxgeo.studies.result import StudyResult
from jaxgeo.studies.run import quietly, run_missing
from jaxgeo.studies.tables import Tally, write_results, write_rows


def study(
    config: Source,
    *,
    out: str | PathLike[str] | None = None,
    set: Mapping[str, Any] | None = None,
    dry_run: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    update: bool = False,
    overwrite: bool = False,
    batch: int | None = None,
) -> StudyResult:
    """Run a grid of scenarios, replicates and analyses, or carry on with one that was stopped.

    A cell that fails does not stop the others: look at `result["cells"]["failed"]`.

    Args:
        config: a TOML file's path, or the same as a dict.
        out: the folder for finished cells, tables and figures.
        set: values in place of the config's, by dotted key, such as `{"analyses.splits": 20}`.
        dry_run: check the config, list the cells and estimate their cost, and write nothing.
        workers: cells to run at once here. By default one a core, or one if any data set is large.
        scheduler: the address of a Dask scheduler to run the cells on.
        update: accept a changed config, and keep the finished cells that it still has.
        overwrite: discard the study in `out`, and start again.
        batch: replicates to run as one program. By default 16 small ones on an accelerator.
    """
    _check_options(out, dry_run, {"workers": workers, "batch": batch}, scheduler, update, overwrite)
    if scheduler is not None:
        spare_gpus()
    with analysis() as run:
        design = Design.of(read_config(config, set))
        folder = None if out is None else Folder(Path(out).expanduser().absolute())
        if folder is not None:
            folder.check(design, update=update, overwrite=overwrite)
        with quietly():
            check_options(design)
        settings = {
            "title": design.config.get("title", "Study"),
            "columns": design.columns,
            "contrasts": design.baselines,
            "config": design.config,
        }
        if dry_run or folder is None:
            with quietly():
                kept = None if overwrite else folder
                body = forecast(design, kept, workers or default_workers(design))
            return run.result(StudyResult, settings, body)
        with (
            nullcontext() if scheduler is None else connect(scheduler) as client,
            folder.opened(design, update=update, overwrite=overwrite),
        ):
            body = _gather(design, folder, run_missing(design, folder, workers, batch, client))
            result = run.result(StudyResult, settings, body)
            save_figures(result, folder.figures)
        return result


def _check_options(
    out: Any, dry_run: bool, local: Mapping[str, Any], scheduler: Any, update: bool, overwrite: bool
) -> None:
    if out is None and not dry_run:
        raise InputError("A study needs a folder to save its cells in. Pass --out DIR.")
    for name in (name for name, value in local.items() if value is not None):
        check_count(name, local[name])
        if scheduler is not None:
            raise InputError(f"--{name} is for this machine, and Dask has its own. Drop one.")
    if update and overwrite:
        raise InputError("--update keeps finished cells and --overwrite discards them. Drop one.")
    if os.environ.get("JAXGEO_DISTRIBUTED"):
        raise InputError("A study spreads over machines by --scheduler. Unset JAXGEO_DISTRIBUTED.")


def _gather(design: Design, folder: Folder, ran: int) -> dict[str, Any]:
    tally, summary = write_results(design, folder)
    tables = {"summary": list(summary.means()), "contrasts": list(summary.contrasts())}
    for name, rows in tables.items():
        write_rows(folder.path / f"{name}.csv", rows)
    _warn(tally)
    for column in design.baselines:
        if all(row["contrast"] != column for row in tables["contrasts"]):
            notify(f"contrasts.{column} found no cell that matches one at its baseline.")
    cells = {"total": len(design), "done": tally.done, "failed": tally.failed, "ran": ran}
    return {"folder": str(folder.path), "cells": cells, "failures": tally.failures, **tables}


def _warn(tally: Tally) -> None:
    if tally.warned:
        notify(
            f"{tally.warned:,} of the cells gave warnings, such as of unreliable splits. "
            "results.csv counts them under notices, and each cell's file has their text."
        )
    if len(tally.versions) > 1:
        named = [f"jaxgeo {ours} with JAX {jax}" for ours, jax in sorted(tally.versions)]
        notify(f"Different versions ran the cells: {some(named)}. --overwrite runs them afresh.")
