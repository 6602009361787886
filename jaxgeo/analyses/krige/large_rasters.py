"""Predict at a raster that has more cells than memory holds, a strip of rows at a time."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import wraps
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ParamSpec

import numpy as np

from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.krige.result import GEOTIFF, KrigeResult
from jaxgeo.core.errors import InputError, JaxgeoWarning, notify
from jaxgeo.dataset.columns import Table
from jaxgeo.dataset.readers.raster import Raster, open_raster
from jaxgeo.dataset.rows import NoCompleteRow
from jaxgeo.dataset.tables import read_table
from jaxgeo.results.maps import geotiff
from jaxgeo.runtime.resources import array_budget

P = ParamSpec("P")

_BYTES_PER_CELL = 2000
_OVERVIEW_CELLS = 50_000


def cells_at_once(memory: str | None) -> int:
    with analysis(memory=memory):
        return min(1_000_000, array_budget() // _BYTES_PER_CELL)


def in_strips(krige: Callable[P, KrigeResult]) -> Callable[P, KrigeResult]:
    """Make `krige` keep an overview of such a raster, and write the whole map to a GeoTIFF."""

    @wraps(krige)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> KrigeResult:
        options: dict[str, Any] = kwargs
        if (raster := open_raster(options.get("at"))) is None:
            return krige(*args, **kwargs)
        most = cells_at_once(options.get("memory"))
        if np.prod(raster.lattice.shape) <= most or (count := raster.count()) <= most:
            options["at"] = raster
            return krige(*args, **kwargs)
        if options.get("simulations"):
            raise InputError(f"{raster.source} has too many cells to simulate. Use a coarser one.")
        data, *rest = args or [options.pop("data")]
        return _worked(krige, (read_table(data), *rest), options, raster, count, most)

    return wrapper


def _worked(
    krige: Callable[..., KrigeResult],
    args: tuple[Any, ...],
    options: dict[str, Any],
    raster: Raster,
    count: int,
    most: int,
) -> KrigeResult:
    overview = krige(*args, **options | {"at": raster.table(min(most, _OVERVIEW_CELLS))})
    if "parameters" in overview:  # Fit once. A Bayesian run repeats its draws from the seed.
        options = options | {"fix": {k: v["estimate"] for k, v in overview["parameters"].items()}}
    folder, predicted = TemporaryDirectory(), 0
    with geotiff(Path(folder.name, GEOTIFF), raster.lattice, list(overview._values())) as write:
        for table in _tables(raster, most):
            try:
                with warnings.catch_warnings(action="ignore", category=JaxgeoWarning):
                    part = krige(*args, **options | {"at": table})
            except NoCompleteRow:
                continue
            write(part._arrays["lattice/cells"], part._values())
            predicted += len(part._arrays["lattice/cells"])
    notice = (
        f"{raster.source} has {count:,} cells with data, so it was worked in strips. The GeoTIFF "
        f"has all {predicted:,} predictions; the table and the picture have an even sample of "
        f"{len(overview['predictions']['row']):,}."
    )
    notify(notice)
    document = overview._document | {"cells": predicted, "notices": [*overview["notices"], notice]}
    return replace(overview, _document=document, _whole_map=folder)


def _tables(raster: Raster, most: int) -> Iterator[Table]:
    """Whole rows of the raster, with at most `most` cells unless one row has more."""
    strips: list[tuple[np.ndarray, np.ndarray]] = []
    held = 0
    for strip in raster.strips(cells=most // 4):
        if held and held + len(strip[0]) > most:
            yield raster.table_of(strips)
            strips, held = [], 0
        strips.append(strip)
        held += len(strip[0])
    if held:
        yield raster.table_of(strips)
