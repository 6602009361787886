"""Gather a folder's cells into `results.csv` and its summaries, one data set at a time."""

import csv
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxgeo.results.export import inert
from jaxgeo.results.store import atomic_file
from jaxgeo.studies.design import Cell, Design
from jaxgeo.studies.execute import Record
from jaxgeo.studies.folder import Folder
from jaxgeo.studies.measures import measures_of
from jaxgeo.studies.summary import Entry, Summary

_MEASURE = ("measure", "part", "estimate", "se", "se_mcmc", "se_paper")
_TIMES = ("seconds", "seconds_cpu")
_MOST_FAILURES_LISTED = 20
Row = Mapping[str, Any]


@dataclass
class Tally:
    """What became of the cells.

    Attributes:
        warned: cells that finished with a notice.
        versions: each pair of versions of jaxgeo and JAX that ran a cell.
    """

    done: int = 0
    failed: int = 0
    warned: int = 0
    failures: list[dict[str, str]] = field(default_factory=list)
    versions: set[tuple[str, str]] = field(default_factory=set)

    def add(self, cell: Cell, record: Record) -> None:
        if result := record.get("result"):
            self.done += 1
            self.warned += bool(result["notices"])
            self.versions.add((result["versions"]["jaxgeo"], result["versions"]["jax"]))
            return
        self.failed += 1
        if self.failed <= _MOST_FAILURES_LISTED:
            self.failures.append({"cell": cell.id, "labels": str(cell), "error": record["error"]})


@contextmanager
def _csv_writer(path: Path, columns: Iterable[str]) -> Iterator[Callable[[Row], Any]]:
    with atomic_file(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer, columns = csv.writer(file), list(columns)
        writer.writerow(columns)
        yield lambda row: writer.writerow([inert(row.get(column)) for column in columns])


def write_rows(path: Path, rows: list[dict[str, Any]]) -> None:
    if rows:
        with _csv_writer(path, rows[0]) as write:
            for row in rows:
                write(row)


def _entries(cell: Cell, record: Record) -> list[Entry]:
    labels, varied = cell.labels(), cell.labels(varied_only=True)
    splits, times = record.get("result", {}).get("splits", []), {k: record.get(k) for k in _TIMES}
    return [
        Entry(labels | {"model": each.model}, varied | {"model": each.model}, splits, each, times)
        for each in measures_of(record)
    ]


def _rows(cell: Cell, record: Record, entries: list[Entry]) -> Iterator[Row]:
    shared = {"replicate": cell.replicate, "cell": cell.id, **{k: record.get(k) for k in _TIMES}}
    if "error" in record:
        yield cell.labels() | shared | {"status": "failed", "error": record["error"]}
    for entry in entries:
        shared |= {"status": "done", "notices": len(record["result"]["notices"])}
        yield entry.labels | shared | entry.measure._asdict()


def write_results(design: Design, folder: Folder) -> tuple[Tally, Summary]:
    """Rows are in the design's order, whatever order the cells finished in."""
    tally, summary = Tally(), Summary(design)
    columns = [*design.columns, "replicate", *_MEASURE, "status", "error", "notices", "cell"]
    with _csv_writer(folder.path / "results.csv", [*columns, *_TIMES]) as write:
        for cells in design.data_sets():
            together = []
            for cell in cells:
                record = folder.read(cell) or {"error": "Its file was removed. Run this again."}
                tally.add(cell, record)
                together += (entries := _entries(cell, record))
                for row in _rows(cell, record, entries):
                    write(row)
            summary.add(together)
    return tally, summary
