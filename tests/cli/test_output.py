import html
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner

import jaxgeo
from jaxgeo.cli.main import jaxgeo as cli
from tests.saved import FOLDER
from tests.support import data_path, run_cli

RAIN = data_path("swiss_outliers.csv")


def invoke(*words):
    return CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)


def test_the_report_is_named_keeps_the_readers_notices_and_reproduces_the_result(tmp_path):
    titled, out = tmp_path / "my rain.csv", tmp_path / "out"
    titled.write_text("Rain in May\n" + RAIN.read_text() + "0,0,-9999\n")
    flags = ["--missing", "-9999", "--bins", "4", "--fix", "nugget=0", "--cloud"]
    done = run_cli("variogram", titled, "rainfall", *flags, "--json", "--out", out, "--report")
    assert done.stderr.endswith(f"Report: {out / 'report.html'}\n")
    assert done.stderr.count("Rain in May") == 1
    document, page = json.loads(done.stdout), (out / "report.html").read_text(encoding="utf-8")
    assert document == jaxgeo.load(out).to_dict()
    assert "Rain in May" in document["notices"][0]
    assert "Rain in May" in page
    line = html.unescape(re.sub("<.*?>", "", re.search("<pre>(.*)</pre>", page)[1]))
    assert json.loads(invoke(*shlex.split(line)[1:], "--json").stdout) == document


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("cv", "result.json"),
        ("cv", "report.html"),
        ("krige", "predictions.csv"),
        ("krige", "map.png"),
    ],
)
def test_a_file_in_the_way_is_refused_before_the_data_are_read(tmp_path, command, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(jaxgeo.InputError, match=r"already.*--overwrite"):
        invoke(command, "absent.csv", "z", "--out", tmp_path, "--report")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_without_a_folder_the_report_goes_here_and_a_stale_one_gets_a_warning(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    invoke("variogram", RAIN, "rainfall", "--report")
    assert os.listdir() == ["report.html"]
    assert "earlier result" in invoke("variogram", RAIN, "rainfall", "--out", ".").stderr


def test_only_the_writer_writes(tmp_path, monkeypatch):
    monkeypatch.setattr("jax.process_index", lambda: 1)
    done = invoke("krige", RAIN, "rainfall", "--method", "idw", "--out", tmp_path, "--report")
    jaxgeo.write_report(FOLDER / "cv", tmp_path)
    assert (done.stdout, os.listdir(tmp_path)) == ("", [])


def test_several_folders_make_one_page_in_the_first(tmp_path):
    first = shutil.copytree(FOLDER / "influence", tmp_path / "first")
    page = first / "report.html"
    page.write_text("mine")
    with pytest.raises(jaxgeo.InputError, match="--overwrite"):
        invoke("report", first, FOLDER / "cv")
    assert page.read_text() == "mine"
    assert invoke("report", first, FOLDER / "cv", "--overwrite").stderr == f"Report: {page}\n"
    titles = re.findall(r"<h1>([\w-]+)", page.read_text(encoding="utf-8"))
    assert titles == ["Cross-validation", "Influence"]


def test_a_damaged_folder_exits_2(tmp_path):
    (tmp_path / "result.json").write_text("{")
    done = run_cli("report", tmp_path)
    assert (done.returncode, os.listdir(tmp_path)) == (2, ["result.json"])
    assert done.stderr.startswith(f"Error: The result in {tmp_path} is damaged")


def interrupted(script, cue, *arguments):
    """Press Ctrl-C at `cue`. The work would take hours, so the time-out only guards the test."""
    # A background job inherits an order to ignore SIGINT, which a terminal's job does not.
    heed = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    command, pipe = [sys.executable, "-c", heed + script, *map(str, arguments)], subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True) as process:
        try:
            assert any(cue in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            return process.wait(timeout=60), process.stdout.read(), process.stderr.read()
        finally:
            process.kill()


posix = pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")


@posix
def test_ctrl_c_stops_a_long_cv_and_leaves_no_file(tmp_path):
    long = ["cv", RAIN, "rainfall", "--estimator", "mc", "--splits", "5000"]
    script = "from jaxgeo.cli.main import main; main()"
    status, out, err = interrupted(script, "...", *long, "--out", tmp_path, "--report")
    assert (status, out, os.listdir(tmp_path)) == (130, "", [])
    assert err.endswith("Interrupted.\n")
    assert "Traceback" not in err


@posix
def test_ctrl_c_stops_compiled_code_that_never_returns():
    script = """
import os, jax
from jaxgeo.cli.interrupt import stopping_promptly

def forever(x):
    jax.debug.callback(lambda: os.write(2, b"running\\n"))
    return jax.lax.while_loop(lambda x: x < 2, jax.numpy.sin, x)

with stopping_promptly():
    jax.jit(forever)(1.0).block_until_ready()
"""
    status, _, err = interrupted(script, "running")
    assert (status, err.splitlines()[-1]) == (130, "Interrupted.")
