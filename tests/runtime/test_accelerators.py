"""What can be shown of GPUs and TPUs without one."""

import re
from functools import partial

import jax
import numpy as np
import pytest

from jaxgeo.core.estimators.reducer import Reduction
from jaxgeo.core.estimators.scores import SCORES
from jaxgeo.core.numerics.batching import call, each, stack, take, vectorising
from jaxgeo.core.numerics.precision import using_precision
from jaxgeo.core.splits.splits import Splits
from jaxgeo.engine.sampling.markov import nuts_segment, start_walkers
from jaxgeo.engine.sampling.modes import Mode, climb
from jaxgeo.engine.sampling.targets import evaluate_block, whole_data
from jaxgeo.engine.validation.predictions import factorise_draws, predict_splits
from jaxgeo.engine.validation.reweight import reduce_splits
from jaxgeo.engine.validation.scored_sets import ScoredSets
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
        with vectorising(True):
            exported = [jax.export.export(jax.jit(f), platforms=[platform])(*a) for f, a in found]
    text = "\n".join(program.mlir_module() for program in exported)
    assert not re.search(r"custom_call @\S*(callback|lapack)", text)
    assert bool(re.search(r"[<x]f64>", text)) == (precision == "float64")
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)


def test_batched_nuts_and_glg_kernel_give_the_same_numbers():
    for function, arguments in programs("glg", None):
        found = []
        for vectorised in (False, True):
            with vectorising(vectorised):
                found.append(call(function, *arguments))
        jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-4, atol=1e-5), *found)
