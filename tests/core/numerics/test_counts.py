import jax
import numpy as np
import pytest
from scipy import stats

from jaxgeo.core.numerics.counts import count_quantile

LEVELS = (np.arange(200_000) + 0.5) / 200_000


@pytest.mark.parametrize(
    ("distribution", "chance"),
    [(stats.poisson(mean), 0.0) for mean in (1e-3, 0.7, 16.1, 23.9, 24.1, 300, 1e9)]
    + [(stats.binom(n, p), p) for n, p in [(1, 0.2), (7, 0.5), (48, 0.5), (49, 0.5), (500, 0.05)]],
)
def test_quantiles_have_scipys_distribution(distribution, chance):
    counts = np.asarray(
        jax.jit(count_quantile)(stats.norm.ppf(LEVELS), distribution.mean(), chance)
    )
    values, times = np.unique(counts, return_counts=True)
    assert (np.diff(counts) >= 0).all()
    assert np.abs(times.cumsum() / len(counts) - distribution.cdf(values)).max() < 1e-4
