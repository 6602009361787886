"""What can be shown of GPUs and TPUs without one."""

import re
from functools import partial

import jax
import numpy as np
import pytest

from jaxgeo.core.estimators.reducer import Reduction
from jaxgeo.core.estimators.scores import SCORES
from jaxgeo.core.inference.markov import nuts_segment
from jaxgeo.core.numerics.batching import call, each, stack, take, vectorising
from jaxgeo.core.numerics.guard import guarded
from jaxgeo.core.numerics.precision import using_precision
from jaxgeo.core.splits.splits import Splits
from jaxgeo.engine.sampling.markov import start_walkers
from jaxgeo.engine.sampling.modes import Mode, climb
from jaxgeo.engine.sampling.targets import evaluate_block, whole_data
from jaxgeo.engine.validation.predictions import Plan
from jaxgeo.engine.validation.reweight import Task, lay_out, score_block
from jaxgeo.engine.validation.scored_sets import ScoredSets
from jaxgeo.runtime.mapping import Devices
from jaxgeo.runtime.resources import array_budget, using_resources
from tests import plain


def programs(name, neighbours):
    """The compiled programs of a cross-validation, as functions of arrays."""
    model, rng = plain.small_model(name, neighbours), np.random.default_rng(0)
    targets, start = whole_data(model, 0.8), model.starts()[0]
    walkers = start_walkers(targets, [Mode(start, np.eye(model.free))], 2, [rng])
    sets = ScoredSets.of(Splits.unbuffered(plain.N, [np.array([0, 3]), np.array([5, 6, 9])]))
    slots, request = model.locate(sets.slots), sets.request(replicates=True)

    def sampler(walkers):
        mode = climb(model, (take(targets, 0), walkers.position[0]))
        points = evaluate_block(model, (take(targets, 0), walkers.position))
        return mode, points, each(partial(nuts_segment, model), walkers)

    draws = stack([plain.random_params(rng, name) for _ in range(40)])
    return [(sampler, (walkers,)), (score_block, block_of(model, draws, slots, request))]


def block_of(model, draws, slots, request):
    """The arguments of the program that predicts, weights and reduces a block of splits."""
    plan = Plan.of(model, draws, len(slots.rows), request, np.random.default_rng(0))
    blocks, dealt = lay_out(plan, slots, 1)
    task = Task(model, request, Reduction(tuple(SCORES.values()), 20), plan.source, 0.8, True)
    return Devices.usable(), task, blocks[0], dealt


@pytest.mark.parametrize(
    ("name", "neighbours"), [("gaussian", 4), ("student-t", None), ("glg", None)]
)
@pytest.mark.parametrize(("platform", "precision"), [("cuda", "float64"), ("tpu", "float32")])
def test_programs_lower_for_accelerators(name, neighbours, platform, precision):
    with using_precision(precision):
        found = programs(name, neighbours)
        with vectorising(True):
            exported = [jax.export.export(jax.jit(f), platforms=[platform])(*a) for f, a in found]
    text = "\n".join(program.mlir_module() for program in exported)
    assert not re.search(r"custom_call @\S*(callback|lapack)", text)
    assert bool(re.search(r"[<x]f64>", text)) == (precision == "float64")
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)


@pytest.mark.long
def test_batched_nuts_and_glg_kernel_give_the_same_numbers():
    for function, arguments in programs("glg", None):
        found = []
        for vectorised in (False, True):
            with vectorising(vectorised):
                found.append(call(function, *arguments))
        jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-4, atol=1e-5), *found)


@pytest.mark.parametrize(
    ("name", "n", "held"),
    [
        ("gaussian", 400, 2),
        pytest.param("student-t", 60, 8, marks=pytest.mark.long),
        ("glg", 60, 3),
    ],
)
def test_the_batched_programs_keep_within_the_budget(name, n, held, monkeypatch):
    """By XLA's own account of 2,000 splits under 4,000 draws, which is far more than fits."""
    rng = np.random.default_rng(0)
    monkeypatch.setattr(plain, "N", n)
    monkeypatch.setattr(plain, "POINTS", rng.random((n, 2)))
    monkeypatch.setattr(plain, "DESIGN", np.c_[np.ones(n), rng.normal(size=n)])
    model = plain.small_model(name, y=rng.normal(size=n))
    sets = ScoredSets.of(Splits.unbuffered(n, [rng.permutation(n)[:held] for _ in range(2000)]))
    draws = stack([plain.random_params(rng, name) for _ in range(4000)])
    with using_resources(memory=2**30, workers=1), vectorising(True):
        arguments = block_of(model, draws, sets.slots, sets.request(replicates=True))
        found = jax.jit(guarded(score_block)).lower(*arguments).compile().memory_analysis()
        used = found.temp_size_in_bytes + found.argument_size_in_bytes + found.output_size_in_bytes
        assert array_budget() / 8 < used < array_budget()
