import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import jaxgeo
from jaxgeo import JaxgeoWarning
from jaxgeo.analyses.krige.predictions import _tail_index


def test_the_tail_index_is_that_of_a_lognormal_mean_and_zero_under_a_bounded_link():
    variance = np.exp(
        np.log([0.1, 1.0]) + 0.4 * stats.norm.ppf((np.arange(999)[:, None] + 0.5) / 999)
    )
    weights = np.full(999, 1 / 999)
    rise = np.array([0.1, 1.0]) * (np.exp(1.6) - np.exp(1.2)) / 2
    exact = rise / np.log(stats.norm.sf(3) / stats.norm.sf(4))
    assert _tail_index(np.exp, 0 * variance, variance, weights) == pytest.approx(exact, rel=0.01)
    assert _tail_index(expit, 0 * variance, variance, weights) == pytest.approx(0, abs=1e-9)


def test_a_mean_far_from_few_data_is_flagged_and_a_steady_one_is_not():
    rng = np.random.default_rng(0)
    x, y = rng.random((2, 30))
    logs = 2 * np.sin(4 * x) + 2 * np.cos(3 * y) + rng.normal(0, 0.2, 30)
    options = {"formula": "log(z)", "at": {"x": [2.0], "y": [2.0]}, "draws": 250}
    with pytest.warns(JaxgeoWarning, match="1 of the 1 targets.*Use the median"):
        wide = jaxgeo.krige({"x": x, "y": y, "z": np.exp(logs)}, **options)
    names = list(wide["predictions"])
    assert names.index("original_median") < names.index("original_mean")
    assert jaxgeo.krige({"x": x, "y": y, "z": np.exp(logs / 20)}, **options)["notices"] == []
