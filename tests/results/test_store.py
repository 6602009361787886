import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxgeo
from tests.saved import FOLDER, saved


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FOLDER / "fit", tmp_path / "saved")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def edit(folder, change):
    document = json.loads((folder / "result.json").read_text())
    change(document)
    (folder / "result.json").write_text(json.dumps(document))


def arrays_file(folder):
    return next(folder.glob("*.npz"))


def cut(path):
    path.write_bytes(path.read_bytes()[:300])


def flip_a_bit(path):
    raw = bytearray(path.read_bytes())
    raw[len(raw) // 2] ^= 1
    path.write_bytes(raw)


DAMAGE = {
    "cut document": lambda folder: cut(folder / "result.json"),
    "a list": lambda folder: (folder / "result.json").write_text("[]"),
    "endless nesting": lambda folder: (folder / "result.json").write_text("[" * 100_000),
    "lost table": lambda folder: edit(folder, lambda d: d.pop("parameters")),
    "lost notices": lambda folder: edit(folder, lambda d: d.pop("notices")),
    "wrong type": lambda folder: edit(folder, lambda d: d.update(settings=3)),
    "format in words": lambda folder: edit(folder, lambda d: d.update(format="one")),
    "no arrays": lambda folder: arrays_file(folder).unlink(),
    "empty arrays": lambda folder: arrays_file(folder).write_bytes(b""),
    "cut arrays": lambda folder: cut(arrays_file(folder)),
    "flipped bit": lambda folder: flip_a_bit(arrays_file(folder)),
    "pickle": lambda folder: np.savez(arrays_file(folder), y=np.array([{}])),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_named_and_can_be_saved_over(folder, damage):
    DAMAGE[damage](folder)
    with pytest.raises(jaxgeo.InputError, match="is damaged"):
        jaxgeo.load(folder)
    saved("variogram").save(folder, overwrite=True)
    assert jaxgeo.load(folder).command == "variogram"


def test_a_newer_format_asks_for_an_upgrade(folder):
    (folder / "result.json").write_text('{"format": 2}')
    with pytest.raises(jaxgeo.InputError, match=r"format 2.*Upgrade"):
        jaxgeo.load(folder)


def test_a_folder_without_a_result_is_named(tmp_path):
    with pytest.raises(jaxgeo.InputError, match="holds no saved result"):
        jaxgeo.load(tmp_path)


def test_overwriting_must_be_asked_for_and_spares_other_files(folder):
    (folder / "notes.txt").write_text("mine")
    before = contents(folder)
    with pytest.raises(jaxgeo.InputError, match="--overwrite"):
        saved("cv").save(folder)
    assert contents(folder) == before
    saved("cv").save(folder, overwrite=True)
    assert jaxgeo.load(folder).to_dict() == saved("cv").to_dict()
    assert sorted(path.suffix for path in folder.iterdir()) == [".json", ".npz", ".txt"]


def test_saving_spares_a_predictions_file_that_was_there(tmp_path):
    (tmp_path / "predictions.csv").write_text("mine")
    with pytest.raises(jaxgeo.InputError, match=r"predictions\.csv already exists"):
        saved("krige").save(tmp_path)
    assert contents(tmp_path) == {"predictions.csv": b"mine"}


def fail(monkeypatch, owner, name, call, error):
    """Make a function raise just after its work, the `call`-th time."""
    original, calls = getattr(owner, name), []

    def failing(*args, **options):
        original(*args, **options)
        calls.append(None)
        if len(calls) == call:
            raise error

    monkeypatch.setattr(owner, name, failing)


BEFORE_THE_COMMIT = [
    (np, "savez", 1), (os, "fsync", 1), (Path, "replace", 1), (Path, "write_text", 1),
    (os, "fsync", 2),
]  # fmt: skip


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize("step", BEFORE_THE_COMMIT)
@pytest.mark.parametrize("fresh", [False, True])
def test_a_failed_save_changes_nothing(folder, tmp_path, monkeypatch, step, error, fresh):
    if fresh:
        (folder := tmp_path / "fresh").mkdir()
    before, result = contents(folder), saved("cv")
    fail(monkeypatch, *step, error)
    with pytest.raises(error):
        result.save(folder, overwrite=True)
    assert contents(folder) == before


def test_an_interruption_just_after_the_commit_keeps_the_new_result(folder, monkeypatch):
    fail(monkeypatch, Path, "replace", 2, KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        saved("cv").save(folder, overwrite=True)
    assert (jaxgeo.load(folder).command, len(contents(folder))) == ("cv", 2)


def test_a_process_killed_at_any_step_leaves_a_whole_result(folder, monkeypatch):
    """A kill runs no clean-up, so the folder must open as it stands around every renaming."""
    replace, seen = Path.replace, []

    def watched(source, target):
        seen.append(jaxgeo.load(folder).command)
        replace(source, target)
        seen.append(jaxgeo.load(folder).command)

    monkeypatch.setattr(Path, "replace", watched)
    saved("cv").save(folder, overwrite=True)
    assert seen == ["fit", "fit", "fit", "cv"]
