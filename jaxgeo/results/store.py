"""A saved result on disk: `result.json` and an `.npz` file in one folder, with no pickle."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxgeo.core.errors import InputError

FORMAT = 1
DOCUMENT = "result.json"
REPORT = "report.html"


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` only if the block succeeds."""
    path = Path(path)
    partial = path.with_name(f".partial-{secrets.token_hex(4)}-{path.name}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _check_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot save in {folder}: {nearest} is not a folder you can write to.")


def check_file(path: Path, *, overwrite: bool) -> None:
    """Refuse, before any work is done, a file that could not or should not be written."""
    _check_writable(path.parent)
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {path}, which is not an ordinary file. Name another.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} already exists. Name another place, or pass --overwrite.")


def check_destination(folder: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Refuse, before any work is done, a folder that could not be saved to."""
    folder = Path(folder)
    _check_writable(folder)
    if (folder / DOCUMENT).exists() and not overwrite:
        raise InputError(f"{folder} already holds a result. Name another, or pass --overwrite.")


def _arrays_of(folder: Path, document: dict[str, Any]) -> Path:
    return folder / Path(document["arrays"]).name


def save_folder(
    folder: str | os.PathLike[str],
    document: dict[str, Any],
    arrays: dict[str, Any],
    *,
    overwrite: bool,
) -> None:
    """Save so that a reader finds the old result or the new one, whenever this is interrupted.

    The arrays go under a fresh name. The document names them, and its renaming is the commit.
    """
    folder = Path(folder)
    check_destination(folder, overwrite=overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    stale, fresh = _arrays_in_use(folder), folder / f"arrays-{secrets.token_hex(4)}.npz"
    text = json.dumps({**document, "arrays": fresh.name}, allow_nan=False)
    try:
        with atomic_file(fresh) as partial:
            np.savez(partial, allow_pickle=False, **arrays)
        with atomic_file(folder / DOCUMENT) as partial:
            partial.write_text(text, encoding="utf-8")
    finally:
        # The disk says which save is there: an interruption can come just after the commit.
        if kept := _arrays_in_use(folder):
            unused = {stale, fresh} - {kept}
        else:
            unused = set() if (folder / DOCUMENT).exists() else {fresh}
        for path in filter(None, unused):
            path.unlink(missing_ok=True)


def _arrays_in_use(folder: Path) -> Path | None:
    try:
        path = _arrays_of(folder, json.loads((folder / DOCUMENT).read_bytes()))
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None
    return path if path.match("arrays-*.npz") else None


@contextmanager
def reading_saved(folder: str | os.PathLike[str]) -> Iterator[None]:
    """A damaged file makes the JSON, zip and array readers fail in too many ways to list."""
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(f"The result in {folder} is damaged ({cause}). Run it again.") from error


def load_folder(folder: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    folder = Path(folder)
    if not (folder / DOCUMENT).is_file():
        raise InputError(f"{folder} holds no saved result. Name a folder written by --out.")
    with reading_saved(folder):
        document = json.loads((folder / DOCUMENT).read_bytes())
        if document["format"] > FORMAT:
            raise InputError(
                f"{folder} is in format {document['format']}, and this jaxgeo reads up to "
                f"{FORMAT}. Upgrade jaxgeo."
            )
        path = _arrays_of(folder, document)
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
            arrays = dict(file)
    del document["arrays"]
    return document, arrays
