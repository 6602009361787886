"""Every diagnostic of the Gaussian and Student-t models, against sums over a grid."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxgeo
from jaxgeo.engine.diagnostics import selection
from tests.engine.diagnostics.exact import NUGGET, RANGE, SILL, field, grid

N = 24
DATA = field(N, seed=0, rise=9)
FIX = {"sill": SILL, "nugget": NUGGET}
GROUPS = [[1, 2], [0, 5, 6, 7]]
both_models = pytest.mark.parametrize("df", [None, 4.0], ids=["gaussian", "student-t"])


def options(df):
    model = {"model": "student-t", "fix": {**FIX, "df": df}} if df else {"fix": FIX}
    return {"priors": "paper", **model}


@cache
def outliers(df):
    return jaxgeo.outliers(DATA, "z", **options(df))


@both_models
def test_leave_one_out_predictives(df):
    sites, exact = outliers(df).to_frame(), grid(DATA, df)
    log_cpo = [exact.log_evidence() - exact.log_evidence([i]) for i in range(N)]
    assert_allclose(sites.log_cpo, log_cpo, atol=0.1)
    for i in range(6):
        law, weights = exact.predictive(i)
        mean, above = (weights * law.mean()).sum(), (weights * law.sf(DATA["z"][i])).sum()
        peak = max((weights * law.pdf(x)).sum() for x in mean + np.linspace(-0.5, 0.5, 11))
        assert sites.predicted[i] == pytest.approx(mean, abs=0.1)
        assert sites.cpo_p[i] == pytest.approx(above, abs=0.02, rel=0)
        assert np.log(sites.cpo_p[i] / above) == pytest.approx(0, abs=0.3)
        assert sites.ratio_ordinate[i] == pytest.approx(np.exp(log_cpo[i]) / peak, rel=0.1)


@both_models
def test_concordance(df):
    exact = grid(DATA, df)
    weights, law = np.exp(exact.log_posterior()), exact.law(exact.means, SILL + NUGGET)
    expected = [(weights * law.sf(z)).sum() for z in DATA["z"]]
    assert_allclose(outliers(df)["sites"]["concordance"], expected, atol=0.015)


@both_models
def test_residuals_and_their_pairs(df):
    exact, result, rng = grid(DATA, df), outliers(df), np.random.default_rng(0)
    weights = np.exp(exact.log_posterior())
    scale, mean = np.unravel_index(
        rng.choice(weights.size, 10_000, p=weights.ravel()), weights.shape
    )
    left, values, _ = np.linalg.svd(exact.scales)
    roots = (left / np.sqrt(values)[:, None]) @ left.mT
    r = np.einsum("sij,sj->si", roots[scale], DATA["z"] - exact.means[scale, mean][:, None])
    if df:
        rate = (df + (r**2).sum(1)) / 2
        r *= np.sqrt(stats.gamma((df + N) / 2, scale=1 / rate).rvs(random_state=rng))[:, None]
    # Four errors of a mean, and of a share, over 400 draws.
    assert (np.abs(result["sites"]["residual"] - r.mean(0)) < 0.2 * r.std(0)).all()
    pairs = result.pairs()
    for name, limit in result["thresholds"].items():
        beyond = np.abs(r) > limit
        assert_allclose(result["sites"][name], beyond.mean(0), atol=0.1)
        assert_allclose(
            pairs[name], (beyond[:, pairs.row] & beyond[:, pairs.other_row]).mean(0), atol=0.1
        )
    assert_allclose(pairs.correlation, np.corrcoef(r.T)[pairs.row, pairs.other_row], atol=0.2)


def check_influence(result, exact):
    assert_allclose(result["sites"]["kl"], [exact.kl([i]) for i in range(N)], rtol=0.25, atol=5e-4)
    assert_allclose(result["groups"]["kl"], [exact.kl(group) for group in GROUPS], rtol=0.25)
    path = result["selection"]
    rows = path["row"]
    assert len(set(rows)) == 18
    steps = [exact.kl([row], rows[:k]) for k, row in enumerate(rows)]
    assert_allclose(path["kl"], steps, rtol=0.3, atol=5e-4)
    totals = [exact.kl(rows[:k]) for k in range(1, 19)]
    assert_allclose(path["kl_total"], totals, rtol=0.3, atol=1e-3)
    for k in (0, 8, 17):
        least = min(exact.kl([i], rows[:k]) for i in range(N) if i not in rows[:k])
        assert steps[k] < 1.5 * least + 5e-4


def test_influence_with_the_mean_as_the_one_free_parameter():
    fix = {**FIX, "range": RANGE}
    result = jaxgeo.influence(DATA, "z", groups=GROUPS, priors="paper", fix=fix)
    check_influence(result, grid(DATA, free_range=False))


@pytest.mark.parametrize("df", [None, pytest.param(4.0, marks=pytest.mark.long)])
def test_influence_with_a_free_range_and_frequent_refreshes(df, monkeypatch):
    monkeypatch.setattr(selection, "_LEAST_ESS_SHARE", 0.95)
    result = jaxgeo.influence(DATA, "z", groups=GROUPS, **options(df))
    assert any(result["selection"]["refreshed"])
    check_influence(result, grid(DATA, df))


def test_the_shortlist_does_not_change_the_path(monkeypatch):
    whole = jaxgeo.influence(DATA, "z", **options(None))["selection"]
    monkeypatch.setattr(selection, "_LONGEST_SHORTLIST", 2)
    short = jaxgeo.influence(DATA, "z", **options(None))["selection"]
    assert short["row"] == whole["row"]
    assert_allclose(short["kl_total"], whole["kl_total"], atol=1e-8)
