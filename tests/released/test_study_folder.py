"""A study begun by the first release opens whole, and can be carried on."""

import json
import shutil

import pandas as pd
import pytest

import jaxgeo
from tests.study_support import cell_files
from tests.support import data_path

pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
STUDY = data_path("study-1")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STUDY / "saved", tmp_path / "saved")


def test_a_finished_study_runs_nothing_and_keeps_its_tables(folder):
    result = jaxgeo.study(STUDY / "study.toml", out=folder)
    assert result["cells"].items() >= {"total": 4, "done": 4, "failed": 0, "ran": 0}.items()
    for name in ("results.csv", "summary.csv"):
        before = pd.read_csv(STUDY / "saved" / name)
        pd.testing.assert_frame_equal(pd.read_csv(folder / name)[before.columns], before)


def test_a_stopped_study_runs_its_missing_cell_on_the_same_data_and_splits(folder):
    lost, *others = cell_files(folder)
    before, kept = json.loads(lost.read_text()), [path.read_bytes() for path in others]
    lost.unlink()
    result = jaxgeo.study(STUDY / "study.toml", out=folder)
    assert (result["cells"]["ran"], result["cells"]["done"]) == (1, 4)
    assert [path.read_bytes() for path in others] == kept
    now = json.loads(lost.read_text())
    assert (now["seed"], now["result"]["splits"]) == (before["seed"], before["result"]["splits"])
    old, new = (c["result"]["models"]["gaussian"]["scores"]["log_score"] for c in (before, now))
    assert new["per_split"] == pytest.approx(old["per_split"], abs=0.1)
