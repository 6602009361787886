import numpy as np
import pytest

from jaxgeo.core.inference.independent import accept
from jaxgeo.core.numerics.batching import call


def test_wide_proposals_become_draws_of_the_target_even_from_an_impossible_start():
    x = np.random.default_rng(0).normal(0, 2, (4, 20_000))
    ratios = x**2 / 8 - (x - 1) ** 2 / 2
    ratios[:, :3] = -np.inf
    states = np.asarray(call(accept, np.zeros(2, np.uint32), ratios))
    assert (states[:, 3] == 3).all()
    draws = np.take_along_axis(x, states, 1)
    assert [draws.mean(), draws.std()] == pytest.approx([1, 1], abs=0.02)
