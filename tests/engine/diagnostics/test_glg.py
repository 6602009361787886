"""The GLG model's diagnostics, against importance sampling from its prior."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxgeo
from tests.engine.diagnostics.exact import NUGGET, RANGE, SILL, field, glg_sample

N, COUNT = 7, 20_000
DATA = field(N, seed=1, rise=9)
# A repeated site, whose δ is pinned to its twin's.
DATA["x"][6], DATA["y"][6], DATA["z"][6] = DATA["x"][5], DATA["y"][5], DATA["z"][5] + 0.5
OPTIONS = {
    "model": "glg",
    "priors": "paper",
    "fix": {"sill": SILL, "range": RANGE, "nugget": NUGGET},
}


@cache
def sites():
    return jaxgeo.outliers(DATA, "z", **OPTIONS).to_frame()


@cache
def exact():
    return glg_sample(DATA, COUNT, 0)


def test_the_savage_dickey_ratio_is_the_ratio_of_two_evidences():
    nulls = np.array([glg_sample(DATA, COUNT, 1, i)[0].log_evidence() for i in range(N)])
    factors = np.exp(nulls - exact()[0].log_evidence())
    assert factors[0] < 0.3
    assert_allclose(sites().savage_dickey, factors, rtol=0.15)
    assert sites().evidence[0] != "none"


def test_ordinates_and_tails():
    points = exact()[0]
    log_cpo = [points.log_evidence() - points.log_evidence([i]) for i in range(N)]
    assert_allclose(sites().log_cpo, log_cpo, atol=0.15)
    for i in (0, 1, 5):
        law, weights = points.predictive(i)
        assert sites().cpo_p[i] == pytest.approx((weights * law.sf(DATA["z"][i])).sum(), rel=0.3)


def test_inflation_and_concordance():
    points, log_delta = exact()
    weights = np.exp(points.log_posterior())
    quantiles = np.quantile(
        -log_delta, [0.025, 0.5, 0.975], axis=0, weights=weights.sum(1), method="inverted_cdf"
    )
    found = sites()[["inflation_lower", "inflation", "inflation_upper"]]
    assert_allclose(np.log(found).T, quantiles, atol=0.2)
    laws = [points.law(points.means, points.scales[:, i, i, None]) for i in range(N)]
    expected = [(weights * law.sf(z)).sum() for law, z in zip(laws, DATA["z"], strict=True)]
    assert_allclose(sites().concordance, expected, atol=0.025)


def test_influence_counts_the_mixing_variables():
    result, points = jaxgeo.influence(DATA, "z", max_holdout=3, **OPTIONS), exact()[0]
    assert_allclose(result["sites"]["kl"], [points.kl([i]) for i in range(N)], rtol=0.25)
    rows = result["selection"]["row"]
    totals = [points.kl(rows[:k]) for k in (1, 2, 3)]
    assert_allclose(result["selection"]["kl_total"], totals, rtol=0.3)
