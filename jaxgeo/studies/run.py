"""Run the cells that a folder lacks, and save each as it finishes."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from jaxgeo.core.errors import JaxgeoWarning
from jaxgeo.core.progress import announce
from jaxgeo.studies.cluster import run_on_cluster
from jaxgeo.studies.design import Design
from jaxgeo.studies.folder import Folder
from jaxgeo.studies.local import child_count, default_batch, default_workers, run_locally


@contextmanager
def quietly() -> Iterator[None]:
    """A cell's warnings go in its record: thousands of them on a terminal would help nobody."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxgeoWarning)
        yield


def run_missing(
    design: Design, folder: Folder, workers: int | None, batch: int | None, client: Any
) -> int:
    """Returns how many ran. Cells that failed before are tried again."""
    missing = sum(not folder.has_result(cell) for cell in design.cells())
    if not missing:
        return 0
    cells = (cell for cell in design.cells() if not folder.has_result(cell))
    if client is None:
        workers = min(workers or default_workers(design), missing)
        batch = batch or default_batch(design)
        finishing = run_locally(cells, workers, batch, child_count(workers, batch, missing))
    else:
        finishing = run_on_cluster(cells, client)
    stage, ran = f"Running {missing:,} of {len(design):,} cells", 0
    announce(stage, 0, missing)
    with quietly(), closing(finishing):
        for ran, (cell, record) in enumerate(finishing, 1):
            folder.save(cell, record)
            announce(stage, ran, missing)
    return ran
