import jax
import numpy as np
import pytest
from scipy.special import logsumexp

from jaxgeo.core.estimators.psis import smooth, tail_length
from jaxgeo.core.numerics.weights import effective_size
from tests.support import reference


@pytest.mark.parametrize("case", reference("psis")["cases"], ids=lambda case: case["id"])
def test_matches_loo(case):
    log_ratios, k = jax.jit(smooth)(np.array(case["log_ratios"]))
    log_weights = log_ratios - logsumexp(log_ratios)
    assert tail_length(len(log_ratios)) == case["tail_length"]
    assert k == pytest.approx(case["k_hat"], abs=1e-6)
    np.testing.assert_allclose(log_weights, case["log_weights"], atol=1e-6)
    assert effective_size(np.exp(log_weights)) == pytest.approx(case["n_eff"], rel=1e-6)


def test_constant_weights_are_harmless():
    log_ratios, k = jax.jit(smooth)(np.full(1000, -3.0))
    assert k == 0
    assert (log_ratios == -3).all()


def test_one_weight_that_swamps_the_rest_has_a_large_k():
    log_ratios, k = jax.jit(smooth)(1e4 * np.random.default_rng(0).normal(size=1000))
    assert k > 1
    assert np.isfinite(log_ratios).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_tail_is_selected_without_sorting_every_ratio(dtype):
    program = jax.jit(jax.vmap(smooth)).lower(np.zeros((2, 777), dtype)).compile().as_text()
    assert not [line for line in program.splitlines() if " sort(" in line and "777]" in line]
