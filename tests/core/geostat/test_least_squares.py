import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.special import gamma, kv

from jaxgeo.core.geostat.least_squares import Bins, fit_variogram
from jaxgeo.core.spatial.correlation import Correlation

H = np.linspace(0.2, 9, 15)
TRUTH = {"nugget": 0.3, "sill": 2.0, "range": 1.7, "smoothness": 1.3}


@pytest.mark.parametrize("names", [(), ("nugget",), ("sill",), ("range",), ("sill", "nugget")])
def test_an_exact_matern_curve_is_recovered(names):
    curve = 0.3 + 2 * (1 - 2**-0.3 / gamma(1.3) * (H / 1.7) ** 1.3 * kv(1.3, H / 1.7))
    fixed = {name: TRUTH[name] for name in names}
    fit = fit_variogram(Correlation("matern"), Bins(H, curve, 1 / H), fixed)
    assert fit.parameters == pytest.approx(TRUTH, rel=1e-4)
    assert not fit.at_limit


@pytest.mark.parametrize("curve", [np.sqrt(H), H**2, 1 / H], ids=["free", "no nugget", "flat"])
def test_the_linear_model_matches_non_negative_least_squares(curve):
    expected, norm = nnls(np.column_stack([H**0, H]) / H[:, None], curve / H)
    fit = fit_variogram(None, Bins(H, curve, H**-2), {})
    np.testing.assert_allclose(list(fit.parameters.values()), expected, atol=1e-12)
    assert fit.objective == pytest.approx(norm**2)


def test_a_variogram_with_no_sill_is_flagged():
    assert fit_variogram(Correlation(), Bins(H, H, H**0), {}).at_limit == ("range",)
