"""One analysis gives the same numbers however its work is shared out."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import jaxgeo
from jaxgeo.core.numerics.batching import vectorising
from jaxgeo.runtime.resources import using_resources
from tests.support import ROOT, data_path, free_port, processes_on_loopback, reference, run_cli


def per_split(document):
    scores = [model["scores"] for model in document["models"].values()]
    return np.array([found["per_split"] for each in scores for found in each.values()])


CASE = reference("exact_cv")["swiss_outliers_gaussian"]
# Enough hold out one outlier to share a repair, and the one with both needs its own.
SPLITS = CASE["splits"] + [[row, row + 1, other] for row in range(3, 20) for other in (2, 21, 22)]
OPTIONS = {"models": "gaussian", "priors": "paper", "fix": CASE["fix"], "splits": SPLITS}


def run(method, **limits):
    with using_resources(**limits):
        return per_split(jaxgeo.cv(data_path(CASE["data"]), "rainfall", **OPTIONS, **method))


@pytest.mark.parametrize(
    "method", [pytest.param({}, marks=pytest.mark.long), {"estimator": "sir"}], ids=str
)
def test_the_batched_code_and_any_chunk_size_give_the_same_numbers(method):
    expected = run(method)
    np.testing.assert_array_equal(run(method, workers=1), expected)
    with vectorising(True):
        np.testing.assert_allclose(run(method), expected, rtol=1e-5)
    np.testing.assert_allclose(run(method, memory=2**24), expected, rtol=1e-6)


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    splits = tmp_path_factory.mktemp("splits") / "splits.json"
    splits.write_text(json.dumps(SPLITS))
    flags = "--models gaussian --priors paper --fix nugget=400 --json --splits-file"
    return ["cv", str(data_path(CASE["data"])), "rainfall", *flags.split(), str(splits)]


def test_several_devices_give_the_same_numbers(command):
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "3"}
    assert len(json.loads(run_cli("devices", "--json", env=environment).stdout)["devices"]) == 3
    done = run_cli(*command, "--estimator", "sir", env=environment)
    expected = run({"estimator": "sir"})
    np.testing.assert_allclose(per_split(json.loads(done.stdout)), expected, rtol=1e-12)


def test_unlike_processes_give_the_same_numbers_and_one_writes(command, tmp_path):
    method = {"sampler": "rwmh", "chains": 2, "max_repairs": 1}  # This reweights and repairs.
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in method.items()]
    commands = [
        [sys.executable, "-m", "jaxgeo", *command, *flags, "--memory", gib, "--out", tmp_path / gib]
        for gib in "21"
    ]
    settings = [{"JAX_NUM_CPU_DEVICES": count} for count in "12"]
    with processes_on_loopback(commands, settings, stdout=subprocess.PIPE) as processes:
        first, second = (process.communicate(timeout=400)[0] for process in processes)
        assert [process.returncode for process in processes] == [0, 0]
    assert json.loads(first)["models"]["gaussian"]["diagnostics"]["repaired"]
    np.testing.assert_allclose(per_split(json.loads(first)), run(method), rtol=1e-6)
    assert second == ""
    assert [path.name for path in tmp_path.iterdir()] == ["2"]


def launch(script, arguments, folder, stand_ins, **environment):
    """Run a launch script with these shell scripts in place of the commands that it calls."""
    for name, text in stand_ins.items():
        (folder / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
        (folder / name).chmod(0o755)
    environment = {**os.environ, **environment, "PATH": f"{folder}:{os.environ['PATH']}"}
    command = [ROOT / "scripts" / script, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=400)


@pytest.mark.long
def test_the_slurm_script_joins_its_tasks(command, tmp_path):
    port = free_port()
    srun = """
        export SLURM_STEP_NODELIST=127.0.0.1 SLURM_NTASKS=2
        SLURM_PROCID=1 SLURM_LOCALID=1 timeout 380 "${@:2}" &
        SLURM_PROCID=0 SLURM_LOCALID=0 timeout 380 "${@:2}" && wait $!
    """
    done = launch(
        "launch-slurm",
        command,
        tmp_path,
        {"srun": srun, "jaxgeo": f'exec "{sys.executable}" -m jaxgeo "$@"'},
        SLURM_JOB_ID="1",
        JAX_COORDINATOR_PORT=str(port),
        JAX_COORDINATOR_BIND_ADDRESS=f"127.0.0.1:{port}",
    )
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(per_split(json.loads(done.stdout)), run({}), rtol=1e-12)


def test_the_slurm_script_checks_its_layout(tmp_path):
    def launched(tasks, *arguments):
        stand_ins = {"srun": 'echo "$@"', "jaxgeo": ""}
        job = {"SLURM_JOB_ID": "1", "SLURM_GPUS_ON_NODE": "4", "SLURM_TASKS_PER_NODE": tasks}
        done = launch("launch-slurm", arguments, tmp_path, stand_ins, **job)
        return done.returncode, done.stdout.split() or done.stderr

    assert launched("1(x2)", "cv")[1][1:] == ["--gpu-bind=none", "jaxgeo", "cv"]
    for (status, message), cause in [(launched("8(x2)", "cv"), "8 tasks"), (launched("4"), "give")]:
        assert (status, cause in message) == (2, True)


def test_the_pod_script_hands_each_host_the_arguments_intact(tmp_path):
    arguments = ["cv", "my sites.csv", "log(zinc) ~ sqrt(dist) * `a b`", "--out", "$HOME's"]
    stand_ins = {
        "gcloud": 'echo "${@:1:$#-1}"; bash -c "${@: -1}"',
        "python3": 'printf "%s\\n" "$JAXGEO_DISTRIBUTED" "$@"',
    }
    done = launch("launch-tpu-pod", ["pod", "zone", *arguments], tmp_path, stand_ins)
    called, *seen = done.stdout.splitlines()
    assert called == "compute tpus tpu-vm ssh pod --zone zone --worker all --command"
    assert seen == ["auto", "-m", "jaxgeo", *arguments]
