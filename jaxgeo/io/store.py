"""A saved result on disk: `result.json` and an `.npz` file in one folder, with no pickle."""

import json
import os
import secrets
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxgeo.runtime.errors import InputError

FORMAT = 1
DOCUMENT = "result.json"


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


def check_destination(folder: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Refuse, before any work is done, a folder that could not be saved to."""
    folder = Path(folder)
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot save in {folder}: {nearest} is not a folder you can write to.")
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
    try:
        stale = _arrays_of(folder, json.loads((folder / DOCUMENT).read_bytes()))
    except (OSError, ValueError, KeyError, TypeError):
        stale = None
    fresh = folder / f"arrays-{secrets.token_hex(4)}.npz"
    text = json.dumps({**document, "arrays": fresh.name}, allow_nan=False)
    with atomic_file(folder / DOCUMENT) as partial_document, atomic_file(fresh) as partial_arrays:
        partial_document.write_text(text, encoding="utf-8")
        np.savez(partial_arrays, allow_pickle=False, **arrays)
    if stale is not None and stale.match("arrays-*.npz"):
        stale.unlink(missing_ok=True)


def load_folder(folder: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    folder = Path(folder)
    if not (folder / DOCUMENT).is_file():
        raise InputError(f"{folder} holds no saved result. Name a folder written by --out.")
    try:
        document = json.loads((folder / DOCUMENT).read_bytes())
        if document["format"] > FORMAT:
            raise InputError(
                f"{folder} is in format {document['format']}, and this jaxgeo reads up to "
                f"{FORMAT}. Upgrade jaxgeo."
            )
        with np.load(_arrays_of(folder, document), allow_pickle=False) as file:
            arrays = dict(file)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"The result in {folder} is damaged ({error}). Run it again.") from error
    del document["arrays"]
    return document, arrays
