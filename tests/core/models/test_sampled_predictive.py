import numpy as np
import pytest
from scipy import stats

from jaxgeo.core.models.predictive import Sampled
from tests.support import jit


@jit
def summaries(values, weights):
    predictive = Sampled(values, values)
    tails = predictive.lower_quantile(weights, 0.025), predictive.upper_quantile(weights, 0.025)
    return *tails, predictive.crps(weights), predictive.below() @ weights


@pytest.mark.parametrize("rounded", [False, True])
def test_weighted_summaries_match_their_definitions(rounded):
    rng = np.random.default_rng(0)
    values, weights = rng.normal(1, 3, (2, 500)), rng.dirichlet(np.ones(500))
    values = values.round() if rounded else values
    low, high, crps, below = summaries(values, weights)
    exact = np.quantile(values, [0.025, 0.975], 1, method="inverted_cdf", weights=weights)
    apart = np.abs(values[:, None] - values[:, :, None]) @ weights @ weights
    np.testing.assert_allclose([low[0], high[0]], exact)
    np.testing.assert_allclose(crps[0], np.abs(values) @ weights - apart / 2)
    np.testing.assert_allclose(below, ((values < 0) + (values == 0) / 2) @ weights)


def test_terms_give_the_spread_of_the_estimates():
    values = stats.gamma(3).rvs((400, 2000), random_state=0) - 2
    for estimates, terms in summaries(values, np.full(2000, 1 / 2000))[:3]:
        stated = np.sqrt(np.var(terms, axis=1).mean() / 2000)
        assert stated == pytest.approx(float(np.std(estimates)), rel=0.2)
