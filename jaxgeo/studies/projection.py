"""What a dry run reports: the cells, and roughly what time and memory they need."""

import inspect
from collections.abc import Iterator
from typing import Any

from jaxgeo.analyses.common.parameters import number_list
from jaxgeo.analyses.common.posterior import Bayes
from jaxgeo.analyses.common.regressions import is_spatial
from jaxgeo.analyses.cv.candidates import default_models, names_in
from jaxgeo.analyses.cv.holdout import holdout_size, is_per_stratum
from jaxgeo.core.estimators.nodes import SHIFTS, node_count
from jaxgeo.core.models.registry import MODELS
from jaxgeo.runtime.resources import GIB, parse_memory
from jaxgeo.studies.design import Cell, Design
from jaxgeo.studies.folder import Folder

# CPU seconds on one x86-64 core in float64; docs/studies.md says how far to trust them.
_COMPILING = 15.0
_PER_DRAW = 2e-5
_PER_DRAW_AND_PAIR_OF_SITES, _PER_DRAW_AND_TRIPLE = 1.5e-8, 4e-11
_PER_DRAW_AND_VECCHIA_SITE = 3e-6
_PER_DRAW_AND_HELD_OUT_SITE = 3e-7
_LATENT_FACTOR, _PER_NODE = 40, 3
_INTEGRATING = (("auto", "auto"), ("quadrature", "auto"))
_RUNTIME_BYTES, _BYTES_PER_PAIR, _BYTES_PER_VECCHIA_SITE = 0.75 * GIB, 150, 6000
_WORKING_BYTES = 0.1 * GIB
_FITS = {"outliers": 2, "influence": 10}
_DEFAULT_SPLITS = 500


def _settings(cell: Cell) -> Iterator[tuple[bool, bool, Bayes]]:
    """Whether each model has a latent field and an n × n matrix, and how it is sampled."""
    n, named = cell.scenario.source.n, cell.analysis.models
    if named is None:
        named = ",".join(default_models(n)) if cell.analysis.command == "cv" else "gaussian"
    known = inspect.signature(Bayes.of).parameters.keys() - {"models"}
    options = {key: value for key, value in cell.options.items() if key in known}
    for name in names_in("models", named):
        bayes = Bayes.of(n, [name], known=MODELS, **options)
        yield MODELS[name].has_field, is_spatial(name) and not bayes.neighbours, bayes


def _splits_and_size(cell: Cell) -> tuple[int, int]:
    n, holdout = cell.scenario.source.n, cell.options.get("holdout")
    if cell.analysis.command != "cv" or cell.options.get("split_prior") == "loo":
        return n, 1
    if is_per_stratum(holdout):
        holdout = int(sum(number_list("holdout", holdout)))
    return cell.options.get("splits", _DEFAULT_SPLITS), holdout_size(holdout, n)


def _seconds(cell: Cell) -> float:
    n, options, total = cell.scenario.source.n, cell.options, 0.0
    splits, size = _splits_and_size(cell)
    scoring = _PER_DRAW_AND_HELD_OUT_SITE * splits * size * (1 + ("strata" in options))
    fits = splits if options.get("estimator") == "mc" else _FITS.get(cell.analysis.command, 2)
    for latent, dense, bayes in _settings(cell):
        fit = _PER_DRAW + _PER_DRAW_AND_VECCHIA_SITE * n * bool(bayes.neighbours)
        if dense:
            fit += _PER_DRAW_AND_PAIR_OF_SITES * n**2 + _PER_DRAW_AND_TRIPLE * n**3
        chosen = options.get("estimator", "auto"), bayes.sampling.sampler
        integrated = cell.analysis.command == "cv" and chosen in _INTEGRATING
        if integrated and not latent and (dense or bayes.neighbours):
            total += _PER_NODE * SHIFTS * node_count(n, 2) * (fit + scoring)
            continue
        gradients = _LATENT_FACTOR * max(fits - 1, 1) * latent
        total += bayes.sampling.chains * bayes.sampling.draws * (fit * (fits + gradients) + scoring)
    return total


def _working_bytes(cell: Cell) -> float:
    n = cell.scenario.source.n
    held = max(
        _BYTES_PER_PAIR * (1 + latent) * n**2 if dense else _BYTES_PER_VECCHIA_SITE * n
        for latent, dense, _ in _settings(cell)
    )
    return min(_WORKING_BYTES + held, parse_memory(cell.options.get("memory")) or 2 * GIB)


def _shape(cell: Cell) -> tuple[Any, ...]:
    fixed = [key for key in cell.options if key.startswith("fix.")]
    chosen = (cell.options.get(key) for key in ("correlation", "holdout", "draws", "estimator"))
    return cell.scenario.source.n, cell.analysis.command, cell.analysis.models, *fixed, *chosen


def forecast(design: Design, folder: Folder | None, workers: int) -> dict[str, Any]:
    """A row for each kind of cell. Where some have finished, their own times are used."""
    rows: dict[Any, dict[str, Any]] = {}
    shapes = set()
    for cell in design.cells():
        kind = cell.scenario, cell.analysis
        if kind not in rows:
            labels = cell.labels()
            rows[kind] = {column: labels.get(column) for column in design.columns} | {
                "cells": 0,
                "done": 0,
                "seconds_each": _seconds(cell),
                "bytes": int(_working_bytes(cell)),
            }
        row, record = rows[kind], (folder and folder.read(cell)) or {}
        row["cells"] += 1
        if "result" in record:
            row["done"] += 1
            taken = record["seconds_cpu"] or record["seconds"]
            row["seconds_each"] += (taken - row["seconds_each"]) / row["done"]
        else:
            shapes.add(_shape(cell))
    plan = list(rows.values())
    computing = sum((row["cells"] - row["done"]) * row["seconds_each"] for row in plan)
    return {
        "cells": {"total": len(design), "done": sum(row["done"] for row in plan)},
        "plan": plan,
        "forecast": {
            "seconds_cpu": computing,
            "seconds_compiling": _COMPILING * len(shapes),
            "workers": workers,
            "bytes": int(_RUNTIME_BYTES + workers * max(row["bytes"] for row in plan)),
        },
    }
