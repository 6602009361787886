"""A study on disk: `study.json` says what it is, and `cells/` has a file for each finished cell."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from jaxgeo.core.errors import InputError
from jaxgeo.dataset.wording import some
from jaxgeo.results.store import atomic_file, check_destination
from jaxgeo.studies.config import changed_keys
from jaxgeo.studies.design import Cell, Design
from jaxgeo.studies.execute import Record

FOLDER_FORMAT = 1
TABLES = ("results.csv", "summary.csv", "contrasts.csv")
_MANIFEST = "study.json"


def _write_json(path: Path, content: dict[str, Any]) -> None:
    with atomic_file(path) as partial:
        text = json.dumps({"format": FOLDER_FORMAT, **content}, allow_nan=False)
        partial.write_text(text, encoding="utf-8")


@dataclass(frozen=True)
class Folder:
    path: Path

    @property
    def figures(self) -> Path:
        return self.path / "figures"

    def _file_of(self, cell: Cell) -> Path:
        return self.path / "cells" / f"{cell.id}.json"

    def read(self, cell: Cell) -> Record | None:
        """`None` if the cell has not run, or if its file is damaged and so it must run again."""
        try:
            record = json.loads(self._file_of(cell).read_bytes())
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None
        return record if isinstance(record, dict) and record.get("cell") == cell.id else None

    def has_result(self, cell: Cell) -> bool:
        return "result" in (self.read(cell) or {})

    def save(self, cell: Cell, record: Record) -> None:
        _write_json(self._file_of(cell), {"cell": cell.id, "seed": cell.seed, **record})

    def check(self, design: Design, *, update: bool, overwrite: bool) -> None:
        """Refuse a folder that holds anything but this study."""
        check_destination(self.path, overwrite=True)
        if not (self.path / _MANIFEST).exists():
            ours = [self.path / name for name in (*TABLES, "cells", "figures")]
            if taken := [path.name for path in ours if path.exists()]:
                raise InputError(
                    f"{self.path} holds no study, but has {some(taken)}, which a study would "
                    "replace. Name another folder."
                )
        elif not overwrite and (changes := self._changes(design)) and not update:
            raise InputError(
                f"The config has changed since the study in {self.path} began, at {some(changes)}. "
                "Pass --update to keep the cells that are unaffected, pass --overwrite to start "
                "again, or name another folder."
            )

    def _changes(self, design: Design) -> list[str]:
        try:
            saved = json.loads((self.path / _MANIFEST).read_bytes())
            if saved["format"] <= FOLDER_FORMAT:
                # A data file is known by its contents, wherever it has been moved to.
                before = saved["config"] | saved["checksums"]
                return changed_keys(before, design.config | design.checksums())
        except (ValueError, KeyError, TypeError):
            return [f"{_MANIFEST}, which is damaged"]
        raise InputError(
            f"{self.path} is in format {saved['format']}, and this jaxgeo reads up to "
            f"{FOLDER_FORMAT}. Upgrade jaxgeo."
        )

    @contextmanager
    def opened(self, design: Design, *, update: bool, overwrite: bool) -> Iterator[None]:
        """Hold the folder for one run. The system frees the lock however that run ends."""
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(self.path / ".lock").acquire(blocking=False)
        except Timeout:
            raise InputError(
                f"Another run is already using {self.path}. Wait for it, or name another folder."
            ) from None
        with held:
            self.check(design, update=update, overwrite=overwrite)
            self._clear(cells=overwrite)
            manifest = {"config": design.config, "checksums": design.checksums()}
            _write_json(self.path / _MANIFEST, manifest)
            (self.path / "cells").mkdir(exist_ok=True)
            yield

    def _clear(self, *, cells: bool) -> None:
        """Remove half-written files, and tables that might be taken for those of this run."""
        if cells and (self.path / "cells").exists():
            shutil.rmtree(self.path / "cells")
        halves = [f".partial-*-{name}" for name in (*TABLES, _MANIFEST)]
        figures = [f"figures/{kind}-*.png" for kind in ("summary", "contrast", ".partial")]
        for pattern in (*TABLES, *halves, *figures, "cells/.partial-*"):
            for stale in self.path.glob(pattern):
                stale.unlink()
