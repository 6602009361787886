"""The result of a study, or of its dry run."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxgeo.core.errors import InputError
from jaxgeo.results.display import Section, with_error
from jaxgeo.results.result import Result
from jaxgeo.runtime.resources import GIB

if TYPE_CHECKING:
    import pandas as pd

HEADLINES = ("log_score", "found", "false_alarms", "flagged", "kl_max")
_MOST_ROWS_SHOWN = 60


def _duration(seconds: float) -> str:
    size, unit = (3600, "h") if seconds > 5400 else (60, "min") if seconds > 90 else (1, "s")
    return f"{float(f'{seconds / size:.2g}'):,g} {unit}"


class StudyResult(Result):
    command = "study"

    def to_frame(self) -> "pd.DataFrame":
        """`results.csv`; for a dry run, a row for each kind of cell."""
        import pandas as pd

        if "plan" in self:
            return pd.DataFrame(self["plan"])
        path, text = Path(self["folder"]) / "results.csv", {"cell": str, "part": str, "error": str}
        return pd.read_csv(path, dtype=text)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        raise InputError("A study saves itself as it runs. Copy the folder that you gave as out.")

    def _sections(self) -> list[Section]:
        if "plan" in self:
            return [self._plan()]
        contrasts = [self._contrast(column) for column in self["settings"]["contrasts"]]
        tables = [self._means(), *contrasts, self._failures()]
        return [*(table for table in tables if table.rows), self._ending()]

    def _varying(self, rows: list[dict[str, Any]]) -> list[str]:
        columns = self["settings"]["columns"]
        return [c for c in columns if c == "model" or len({row[c] for row in rows}) > 1]

    def _headlines(self, title: str, rows: list[Any], value: str, *others: str) -> Section:
        rows = [row for row in rows if row["measure"] in HEADLINES and not row["part"]]
        labels = [*self._varying(rows), "measure", "replicates"]
        shown = [
            [*map(row.get, labels), with_error(row[value], row["se"]), *map(row.get, others)]
            for row in rows[:_MOST_ROWS_SHOWN]
        ]
        hidden = len(rows) - len(shown)
        note = f"{hidden:,} more rows are in the folder's tables." if hidden else ""
        return Section(title, [*labels, f"{value} ± se", *others], shown, note)

    def _means(self) -> Section:
        title = f"{self['settings']['title']}: means over replicates"
        return self._headlines(title, self["summary"], "mean")

    def _contrast(self, column: str) -> Section:
        title = f"Less the same with {column} {self['settings']['contrasts'][column]}"
        rows = [row for row in self["contrasts"] if row["contrast"] == column]
        return self._headlines(title, rows, "difference", "replicates_lower")

    def _failures(self) -> Section:
        rows = [[f"{each['labels']}: {each['error']}"] for each in self["failures"]]
        return Section("", ["Failed cells"], rows)

    def _ending(self) -> Section:
        cells = self["cells"]
        note = f"{cells['done']:,} of {cells['total']:,} cells are done"
        note += f", and {cells['failed']:,} failed." if cells["failed"] else "."
        return Section(note=f"{note} {cells['ran']:,} ran just now. See {self['folder']}")

    def _plan(self) -> Section:
        cells, found, labels = self["cells"], self["forecast"], self["settings"]["columns"]
        rows = [
            [*map(row.get, [*labels, "cells", "done"]), _duration(row["seconds_each"])]
            for row in self["plan"]
        ]
        note = (
            f"{cells['total'] - cells['done']:,} of {cells['total']:,} cells are to run. They need "
            f"roughly {_duration(found['seconds_cpu'])} of CPU time, shared among the cores, and "
            f"{found['bytes'] / GIB:.1f} GiB of memory with {found['workers']} at a time. Repairs "
            f"of splits are extra, as is up to {_duration(found['seconds_compiling'])} to compile."
        )
        header = [*labels, "cells", "done", "CPU time each"]
        return Section(f"{self['settings']['title']}: dry run", header, rows, note)
