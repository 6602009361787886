import errno
import json
import os
import signal
import socket
import subprocess
import sys
import time

import pytest
from click.testing import CliRunner
from pandas.testing import assert_frame_equal

import jaxgeo
from jaxgeo.cli.study import command
from jaxgeo.core.progress import listening
from jaxgeo.studies import study as front
from jaxgeo.studies.simulation import Simulation
from tests.study_support import TINY, cell_files, without_times, write_config

pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
LONGER = {"replicates": 20}


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uninterrupted")
    return jaxgeo.study(write_config(folder), out=folder, set=LONGER, workers=1), folder


@pytest.fixture
def config(tmp_path, uninterrupted, monkeypatch):
    monkeypatch.setattr(front, "save_figures", lambda *_: None)
    return write_config(tmp_path)


def assert_same_table(folder, uninterrupted):
    table, expected = without_times(folder), without_times(uninterrupted[1])
    assert_frame_equal(table, expected[: len(table)])
    assert table["cell"].nunique() == len(cell_files(folder)) > 0


def test_the_table_holds_what_cv_gives_for_that_data_set(uninterrupted):
    result, folder = uninterrupted
    simulation = Simulation(12, range=0.4, nugget=0.1)
    seed = simulation.seed(0, 7)
    direct = jaxgeo.cv(
        simulation.sample(seed).table, "z ~ 1", models="gaussian", estimator="sir", holdout=1,
        fix={"nugget": 0.1, "range": 0.2}, scores="log_score", splits=4, chains=2, draws=100,
        seed=seed,
    )["models"]["gaussian"]["scores"]["log_score"]  # fmt: skip
    scores = result.to_frame().query("measure == 'log_score' and range == 0.4")
    row = scores.set_index("replicate").loc[7]
    assert (row["estimate"], row["se"]) == pytest.approx(
        (direct["estimate"], direct["se"]), rel=1e-12
    )
    (mean,) = (r for r in result["summary"] if (r["range"], r["measure"]) == (0.4, "log_score"))
    assert mean["mean"] == pytest.approx(scores["estimate"].mean())
    assert (folder / "figures" / "summary-log_score.png").read_bytes().startswith(b"\x89PNG")


def test_the_number_of_workers_changes_no_number(config, tmp_path, uninterrupted):
    jaxgeo.study(config, out=tmp_path, workers=3, set={"replicates": 5})
    assert_same_table(tmp_path, uninterrupted)


@pytest.mark.skipif(os.name != "posix", reason="stops a process with a signal")
def test_a_killed_study_resumes_to_the_same_table(config, tmp_path, uninterrupted):
    arguments = ["study", config, "--out", tmp_path, "--set", "replicates=20", "--workers", "1"]
    with subprocess.Popen([sys.executable, "-m", "jaxgeo", *arguments]) as process:
        try:
            while len(cell_files(tmp_path)) < 3 and process.poll() is None:
                time.sleep(0.005)
            process.send_signal(signal.SIGSTOP)
            with pytest.raises(jaxgeo.InputError, match="Another run"):
                jaxgeo.study(config, out=tmp_path, set=LONGER)
        finally:
            process.kill()
    saved = len(cell_files(tmp_path))
    assert 3 <= saved < 40
    assert jaxgeo.study(config, out=tmp_path, set=LONGER)["cells"]["ran"] == 40 - saved
    assert_same_table(tmp_path, uninterrupted)


def test_a_full_disk_or_a_damaged_file_loses_only_its_cell(config, tmp_path, uninterrupted):
    def fill_up(_):
        if len(cell_files(tmp_path)) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(OSError, match="No space"):
            jaxgeo.study(config, out=tmp_path, workers=1)
    assert len(list((tmp_path / "cells").iterdir())) == 3
    cell_files(tmp_path)[0].write_text('{"format": 1, "ce')
    assert jaxgeo.study(config, dry_run=True, out=tmp_path)["cells"] == {"total": 4, "done": 2}
    assert jaxgeo.study(config, out=tmp_path)["cells"]["ran"] == 2
    assert_same_table(tmp_path, uninterrupted)


def test_a_changed_config_is_noticed_and_can_extend_the_study(config, tmp_path, uninterrupted):
    jaxgeo.study(config, out=tmp_path)
    config.write_text("# A comment changes nothing.\n" + TINY)
    assert jaxgeo.study(config, out=tmp_path)["cells"]["ran"] == 0
    with pytest.raises(jaxgeo.InputError, match=r"changed .* at analyses\.cv\.splits\."):
        jaxgeo.study(config, out=tmp_path, set={"analyses.cv.splits": 5})
    more = {"replicates": 3}
    assert jaxgeo.study(config, out=tmp_path, set=more, update=True)["cells"]["ran"] == 2
    assert_same_table(tmp_path, uninterrupted)
    assert jaxgeo.study(config, out=tmp_path, overwrite=True)["cells"]["ran"] == 4
    assert len(cell_files(tmp_path)) == 4


def test_a_data_file_is_known_by_its_contents(config, tmp_path):
    table = Simulation(12).sample(0).table
    lines = [f"{x},{y},{z}" for x, y, z in zip(*table.values(), strict=True)]
    for name in ("here.csv", "moved.csv"):
        (tmp_path / name).write_text("\n".join(["x,y,z", *lines]))
    text = 'format = 1\n[scenarios.mine]\ndata = "here.csv"\n' + TINY[TINY.index("[analyses") :]
    config.write_text(text + 'formula = "z ~ 1"')
    assert jaxgeo.study(config, out=tmp_path)["cells"]["done"] == 1
    moved = {"scenarios.mine.data": tmp_path / "moved.csv"}
    assert jaxgeo.study(config, out=tmp_path, set=moved)["cells"]["ran"] == 0
    (tmp_path / "here.csv").write_text("\n".join(["x,y,z", *lines[::-1]]))
    with pytest.raises(jaxgeo.InputError, match=r"changed .* scenarios\.mine\.data"):
        jaxgeo.study(config, out=tmp_path)


def test_other_files_and_newer_formats_are_left_alone(config, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(jaxgeo.InputError, match="holds no study"):
        jaxgeo.study(config, out=tmp_path, overwrite=True)
    (tmp_path / "study.json").write_text('{"format": 2}')
    with pytest.raises(jaxgeo.InputError, match="Upgrade"):
        jaxgeo.study(config, out=tmp_path, update=True)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_a_failed_cell_is_recorded_and_tried_again(config, tmp_path, uninterrupted):
    sample = Simulation.sample

    def fail_once(self, seed):
        if (self.range, seed) == (0.1, self.seed(0, 0)):
            raise MemoryError("no room")
        return sample(self, seed)

    arguments = [str(config), "--out", str(tmp_path), "--json"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Simulation, "sample", fail_once)
        failing = CliRunner().invoke(command, arguments)
    assert failing.exit_code == 3
    assert json.loads(failing.stdout)["cells"] == {"total": 4, "done": 3, "failed": 1, "ran": 4}
    (row,) = without_times(tmp_path).query("status == 'failed'").itertuples()
    assert (row.range, row.replicate, row.error) == ("0.1", "0", "MemoryError: no room")
    assert CliRunner().invoke(command, arguments).exit_code == 0
    assert_same_table(tmp_path, uninterrupted)


def test_a_dry_run_reads_settings_as_toml_or_text_and_writes_nothing(config, tmp_path):
    settings = ["analyses.estimator=[sir,mc]", "analyses.holdout=10%", "scenarios.n=[12, 24]"]
    arguments = [str(config), "--dry-run", "--json", "--out", str(tmp_path / "out")]
    output = CliRunner().invoke(command, arguments + [f"--set={item}" for item in settings])
    plan = json.loads(output.stdout)["plan"]
    seconds = {(row["n"], row["estimator"]): row["seconds_each"] for row in plan}
    assert sum(row["cells"] for row in plan) == 16
    assert seconds[12, "sir"] < seconds[12, "mc"] < seconds[24, "mc"]
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(os.name != "posix", reason="kills a process with a signal")
def test_a_cluster_that_loses_a_worker_gives_the_same_table(config, tmp_path, uninterrupted):
    distributed = pytest.importorskip("distributed")
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=no_dashboard
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        pids = list(client.run(os.getpid).values())

        def kill_one(stage, done, total):
            if done == 3:
                os.kill(pids.pop(), signal.SIGKILL)

        with listening(kill_one):
            result = jaxgeo.study(
                config, out=tmp_path, set=LONGER, scheduler=cluster.scheduler_address
            )
    assert len(pids) == 1
    assert result["cells"]["done"] == 40
    assert_same_table(tmp_path, uninterrupted)


def test_a_scheduler_that_does_not_answer_is_bad_input(config, tmp_path):
    dask = pytest.importorskip("dask")
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(jaxgeo.InputError, match="Cannot reach"):
            jaxgeo.study(config, out=tmp_path, scheduler=f"127.0.0.1:{deaf.getsockname()[1]}")
