import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

from jaxgeo.core.models.predictive import LocationScale


@pytest.mark.parametrize("df", [None, 7.0])
def test_quantiles_and_crps_of_a_mixture_match_scipy(df):
    rng = np.random.default_rng(0)
    location, scale = rng.normal(0.5, 0.4, (3, 50)), rng.lognormal(0, 0.4, (3, 50))
    location[1, :2] -= 9  # a second mode, which holds the lower quantile
    location[2] += 40  # an observation far out
    weights = np.full(50, 0.02)
    dfs = None if df is None else np.full(50, df)

    @jax.jit
    def summarise(predictive):
        ends = predictive.lower_quantile(weights, 0.025), predictive.upper_quantile(weights, 0.025)
        return ends[0][0], ends[1][0], predictive.crps(weights)[0], predictive.log_density()

    found = summarise(LocationScale(location, scale, dfs))
    for row, (low, high, crps, log_density) in enumerate(zip(*found, strict=True)):
        law = (stats.norm if df is None else stats.t)(*[df] * bool(df), location[row], scale[row])

        def cdf(x, law=law):
            return law.cdf(x).mean()

        for value, level in ((low, 0.025), (high, 0.975)):
            assert value == pytest.approx(
                optimize.brentq(lambda x, p=level: cdf(x) - p, -99, 99), abs=1e-4
            )
        exact = integrate.quad(lambda x: cdf(x) ** 2, -99, 0)[0]
        exact += integrate.quad(lambda x: (1 - cdf(x)) ** 2, 0, 99)[0]
        assert crps == pytest.approx(exact, rel=1e-3)
        np.testing.assert_allclose(log_density, law.logpdf(0))
