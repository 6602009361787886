import numpy as np
import pytest

from jaxgeo.core.estimators.reducer import batch_error
from jaxgeo.engine.validation.bridge import climb


def ladder(rng, observation):
    """θ ~ N(0, 1) and log f = −(observation − θ)²/2, so that every tempered posterior is normal."""

    def rung(heat):
        theta = rng.normal(heat * observation / (1 + heat), (1 + heat) ** -0.5, 2000)
        return -((observation - theta) ** 2) / 2

    return climb({0.0: rung(0.0), 1.0: rung(1.0)}, rung, 40)


@pytest.mark.parametrize("observation", [1.0, 14.0])
def test_bridge_is_unbiased_with_an_honest_error(observation):
    rng, exact = np.random.default_rng(0), -(observation**2) / 4 - np.log(2) / 2
    found = [ladder(rng, observation) for _ in range(60)]
    assert all(ratio.joined for ratio in found)
    scores = np.array([(ratio.value - exact) / batch_error(ratio.deviations) for ratio in found])
    assert abs(scores.mean()) < 0.5
    assert 0.7 < scores.std() < 1.4


def test_posteriors_too_far_apart_to_join_are_reported():
    assert not ladder(np.random.default_rng(0), 500.0).joined
