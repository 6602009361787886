"""What can be shown of GPUs and TPUs without one."""

import json
import os
import re
import socket
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest

import jaxgeo
from jaxgeo.inference.markov import nuts_segment, start_walkers
from jaxgeo.inference.modes import Mode, climb
from jaxgeo.inference.targets import evaluate_block, whole_data
from jaxgeo.runtime.mapping import each, stack, take
from jaxgeo.runtime.precision import using_precision
from jaxgeo.runtime.resources import using_resources
from jaxgeo.splits.splits import Splits
from jaxgeo.validation.predictions import factorise_draws, predict_splits
from jaxgeo.validation.reducer import Reduction
from jaxgeo.validation.reweight import reduce_splits
from jaxgeo.validation.scores import SCORES
from jaxgeo.validation.views import Views
from tests import plain
from tests.support import data_path, reference, run_cli


def programs(name, neighbours):
    """The compiled programs of a cross-validation, as functions of arrays."""
    model, rng = plain.small_model(name, neighbours), np.random.default_rng(0)
    targets, start = whole_data(model, 0.8), model.starts()[0]
    walkers = start_walkers(targets, [Mode(start, np.eye(model.free))], 2, [rng])
    views = Views.of(Splits.unbuffered(plain.N, [np.array([0, 3]), np.array([5, 6, 9])]))
    slots, request = model.locate(views.slots), views.request(replicates=True)

    def sampler(walkers):
        mode = climb(model, (take(targets, 0), walkers.position[0]))
        points = evaluate_block(model, (take(targets, 0), walkers.position))
        return mode, points, each(partial(nuts_segment, model), walkers)

    def kernel_and_reducers(draws, keys):
        factors = factorise_draws(model, draws, keys, request)
        held_out = predict_splits(model, factors, slots, 0.8, request)
        reduction = Reduction(tuple(SCORES.values()), 20)
        return reduce_splits(held_out, slots.scored, plain.Y[slots.rows], model.unit, reduction)

    draws = stack([plain.random_params(rng, name) for _ in range(40)])
    return [(sampler, (walkers,)), (kernel_and_reducers, (draws, np.zeros((40, 2), np.uint32)))]


@pytest.mark.parametrize(
    ("name", "neighbours"), [("gaussian", 4), ("student-t", None), ("glg", None)]
)
@pytest.mark.parametrize(("platform", "precision"), [("cuda", "float64"), ("tpu", "float32")])
def test_programs_lower_for_accelerators(name, neighbours, platform, precision):
    with using_precision(precision):
        found = programs(name, neighbours)
        with using_resources(vectorised=True):
            exported = [jax.export.export(jax.jit(f), platforms=[platform])(*a) for f, a in found]
    text = "\n".join(program.mlir_module() for program in exported)
    assert not re.search(r"custom_call @\S*(callback|lapack)", text)
    assert bool(re.search(r"[<x]f64>", text)) == (precision == "float64")
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)


def per_split(document):
    scores = [model["scores"] for model in document["models"].values()]
    return np.array([found["per_split"] for each in scores for found in each.values()])


CASE = reference("exact_cv")["swiss_outliers_gaussian"]
OPTIONS = {"models": "gaussian", "priors": "paper", "fix": CASE["fix"], "splits": CASE["splits"]}


def test_the_batched_code_and_any_chunk_size_give_the_same_numbers():
    def run(**limits):
        with using_resources(**limits):
            return per_split(jaxgeo.cv(data_path(CASE["data"]), "rainfall", **OPTIONS))

    expected = run()
    np.testing.assert_array_equal(run(workers=1), expected)
    np.testing.assert_allclose(run(vectorised=True), expected, rtol=1e-5)
    np.testing.assert_allclose(run(memory=2**24), expected, rtol=1e-6)


def test_batched_nuts_and_glg_kernel_give_the_same_numbers():
    for function, arguments in programs("glg", None):
        found = []
        for vectorised in (False, True):
            with using_resources(vectorised=vectorised):
                found.append(jax.jit(lambda *a, f=function: f(*a))(*arguments))
        jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-4, atol=1e-5), *found)


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    splits = tmp_path_factory.mktemp("splits") / "splits.json"
    splits.write_text(json.dumps(CASE["splits"]))
    flags = "--models gaussian --priors paper --fix nugget=400 --json --splits-file"
    return ["cv", str(data_path(CASE["data"])), "rainfall", *flags.split(), str(splits)]


@pytest.fixture(scope="module")
def one_device():
    return per_split(jaxgeo.cv(data_path(CASE["data"]), "rainfall", **OPTIONS))


def test_several_devices_give_the_same_numbers(command, one_device):
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "3"}
    assert len(json.loads(run_cli("devices", "--json", env=environment).stdout)["devices"]) == 3
    done = run_cli(*command, env=environment)
    np.testing.assert_array_equal(per_split(json.loads(done.stdout)), one_device)


def test_two_processes_give_the_same_numbers_and_one_writes(command, one_device, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "jaxgeo", *command, "--out", tmp_path / str(index)],
            env={**os.environ, "JAXGEO_DISTRIBUTED": f"127.0.0.1:{port},2,{index}"},
            stdout=subprocess.PIPE,
            text=True,
        )
        for index in range(2)
    ]
    try:
        first, second = (process.communicate(timeout=400)[0] for process in processes)
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0]
    np.testing.assert_array_equal(per_split(json.loads(first)), one_device)
    assert second == ""
    assert [path.name for path in tmp_path.iterdir()] == ["0"]
