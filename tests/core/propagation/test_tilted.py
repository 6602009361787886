import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from jaxgeo.core.models.registry import MODELS
from jaxgeo.core.numerics.batching import call
from jaxgeo.core.propagation.tilted import Normal, tails, tilt

SHAPE = 1.7
LAWS = {
    "poisson": lambda eta, trials: stats.poisson(np.exp(eta)),
    "binomial": lambda eta, trials: stats.binom(trials, expit(eta)),
    "negative-binomial": lambda eta, trials: stats.nbinom(SHAPE, expit(np.log(SHAPE) - eta)),
    "gamma": lambda eta, trials: stats.gamma(SHAPE, scale=np.exp(eta) / SHAPE),
}
# y, trials, mean and variance: lopsided, sharp, surprising and nearly certain.
CASES = np.array(
    [
        [0, 1, 0.5, 25.0],
        [1, 1, -3.0, 9.0],
        [3, 10, 0.0, 0.5],
        [5000, 9000, 7.0, 1.0],
        [40, 40, -2.0, 0.3],
        [1, 200, 3.0, 0.2],
        [2, 5, 0.2, 1e-3],
    ]
)


def both(family, params, normal):
    return tilt(family, params, normal, normal.mean), tails(family, params, normal)


@pytest.mark.parametrize("name", LAWS)
def test_moments_and_tails_match_a_fine_grid(name):
    y, trials, mean, variance = CASES.T
    y = y + 0.01 * (name == "gamma")
    family = MODELS[name].family.of(y, trials)
    found, (below, not_below) = call(both, family, {"shape": SHAPE}, Normal(mean, variance))

    z = np.linspace(-14, 14, 40_001)[:, None]
    eta, prior = mean + np.sqrt(variance) * z, stats.norm.pdf(z) * (z[1] - z[0])
    law = LAWS[name](eta.clip(-30, 30), trials)
    masses = prior * (law.pdf(y) if name == "gamma" else law.pmf(y))
    weights = masses / masses.sum(0)
    centre = (weights * eta).sum(0)
    spread = (weights * (eta - centre) ** 2).sum(0)
    assert found.log_mass == pytest.approx(np.log(masses.sum(0)), abs=2e-3)
    assert (found.mean - centre) / np.sqrt(spread) == pytest.approx(0, abs=3e-3)
    assert found.variance == pytest.approx(spread, rel=5e-3)
    edge = y - (name != "gamma")
    assert below == pytest.approx((prior * law.cdf(edge)).sum(0), rel=0.03, abs=0)
    assert not_below == pytest.approx((prior * law.sf(edge)).sum(0), rel=0.03, abs=0)
