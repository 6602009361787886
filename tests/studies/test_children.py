"""The command gives small cells further processes, which must change nothing but the time."""

import os
import subprocess
import sys
import time

import psutil
import pytest
from pandas.testing import assert_frame_equal

import jaxgeo
from jaxgeo.studies import local
from jaxgeo.studies.child import Child
from jaxgeo.studies.config import read_config
from jaxgeo.studies.design import Design
from tests.study_support import TINY, cell_files, without_times, write_config

pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
QUICK = TINY.replace('"sir"', '"quadrature"').replace("replicates = 2", "replicates = 40")


def test_a_killed_command_leaves_no_process_and_resumes_to_the_same_table(tmp_path):
    config = write_config(tmp_path, QUICK)
    jaxgeo.study(config, out=tmp_path / "threads", workers=1)
    out = tmp_path / "children"
    command = [sys.executable, "-m", "jaxgeo", "study", config, "--out", out, "--workers", "2"]
    with subprocess.Popen([*command, "--set", "replicates=4000"]) as process:
        while not cell_files(out) and process.poll() is None:
            time.sleep(0.005)
        try:
            children = psutil.Process(process.pid).children()
            assert any("jaxgeo.studies.child" in child.cmdline() for child in children)
        finally:
            process.kill()
    deadline = time.monotonic() + 120
    while any(map(_alive, children)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    subprocess.run([*command, "--update"], check=True)
    assert_frame_equal(without_times(out), without_times(tmp_path / "threads"))


def _alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_child_gives_the_same_record_and_its_cells_outlive_it(tmp_path, monkeypatch):
    cells = list(Design.of(read_config(write_config(tmp_path, QUICK), None)).cells())[:4]
    answers = []

    class Mortal(Child):
        def run(self, cell):
            if answers:
                self._process.kill()
            answers.append(super().run(cell))
            return answers[-1]

    def scores(children):
        finished = local.run_locally(iter(cells), 1, children=children)
        return {cell.id: r["result"]["models"]["gaussian"]["scores"] for cell, r in finished}

    monkeypatch.setattr(local, "Child", Mortal)
    assert scores(children=1) == scores(children=0)
    assert [answer is None for answer in answers] == [False, True, True, True]


def test_python_keeps_its_cells_in_one_process_where_its_own_models_are_known():
    assert local.child_count(os.cpu_count() + 1, 1, 10_000) == 0
