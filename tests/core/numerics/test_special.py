import numpy as np
import pytest
from scipy import integrate, special, stats

from jaxgeo.core.numerics.special import (
    log_rising,
    mean_length,
    normal_cdf,
    t_mean_length,
    t_to_normal,
)
from tests.support import jit


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-11), (np.float32, 3e-5)])
def test_log_rising_does_not_cancel(dtype, tolerance):
    a = np.geomspace(0.01, 1e12, 60)
    exact = np.log1p(np.arange(7) / a[:, None]).sum(1)
    np.testing.assert_allclose(jit(log_rising)(a.astype(dtype), 7), exact, atol=tolerance)


@pytest.mark.parametrize(("df", "tolerance"), [(2.0, 3e-4), (5.0, 1e-6), (40.0, 1e-9), (1e9, 1e-9)])
def test_t_distribution_function(df, tolerance):
    t = np.r_[np.linspace(-12, 12, 481), -1e4, 1e4]
    found = jit(lambda t, df: normal_cdf(t_to_normal(t, df)))(t, df)
    np.testing.assert_allclose(found, stats.t(df).cdf(t), atol=tolerance, rtol=0)


@np.vectorize
def noncentral_chi_mean(offset, size):
    """As a Poisson mixture of central ones."""
    reach = 30 + 8 * np.sqrt(offset)
    j = np.arange(max(int(offset / 2 - reach), 0), offset / 2 + reach)
    return np.sqrt(2) * stats.poisson.pmf(j, offset / 2) @ special.poch(size / 2 + j, 0.5)


def test_mean_length_is_the_noncentral_chi_mean():
    offset, size = np.meshgrid(np.r_[0, np.geomspace(0.01, 1e6, 30)], [1.0, 2, 5, 20, 300])
    found = jit(mean_length)(offset, size)
    np.testing.assert_allclose(found, noncentral_chi_mean(offset, size), rtol=1e-4)


@pytest.mark.parametrize(("df", "tolerance"), [(8.0, 2e-3), (90.0, 1e-4)])
def test_t_mean_length_matches_quadrature(df, tolerance):
    precision = stats.gamma(df / 2, scale=2 / df)
    for offset in (0.0, 3.0, 200.0):
        exact = integrate.quad(
            lambda w, q=offset: precision.pdf(w) * noncentral_chi_mean(q * w, 3) / np.sqrt(w), 0, 12
        )[0]
        assert jit(t_mean_length)(offset, 3.0, df) == pytest.approx(exact, rel=tolerance)
