import jax
import numpy as np
import pytest

from jaxgeo.core.models.predictive import mix
from jaxgeo.core.numerics.batching import call
from jaxgeo.core.numerics.compiler import if_known
from jaxgeo.core.numerics.precision import using_precision


def test_single_precision_mixtures_of_many_draws_keep_their_digits():
    terms = np.random.default_rng(0).normal(3, 0.01, (10, 64_000)).astype(np.float32)
    weights = np.full(64_000, 1 / 64_000, np.float32)
    exact = terms.astype(float) @ weights.astype(float)
    assert np.asarray(call(mix, terms, weights)) == pytest.approx(exact, rel=1e-5)


def test_float32_sums_over_many_sites_keep_their_digits():
    with using_precision("float32"):
        totals = call(lambda terms: terms.sum(0), np.full((100_000, 3), 0.1, np.float32))
    assert np.asarray(totals) == pytest.approx(10_000, rel=1e-5)


def test_only_an_option_that_xla_lacks_is_dropped():
    known = {"xla_cpu_prefer_vector_width": 256}
    assert if_known(known) == known
    assert if_known({"xla_cpu_no_such_option": True}) == {}
    with pytest.raises(jax.errors.JaxRuntimeError):
        if_known({"xla_cpu_experimental_ynn_fusion_type": "NO_SUCH_VALUE"})
