"""The held-out kernel against refactorising each training set."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from jaxgeo.core.models.interface import Request, Split
from jaxgeo.core.numerics.batching import stack, take
from jaxgeo.engine.validation.predictions import map_held_out
from tests import plain

ALPHA, WIDTH = 0.8, 5
REQUEST = Request(WIDTH, WIDTH, plain.N - 1, buffered=True, integrate=False)
REFACTORISING = replace(REQUEST, buffered=False, shared=False)


def held_out(model, draws, rows, left, scored, request):
    last = np.arange(WIDTH, 0, -1)[None]
    split = model.locate(Split(np.array([rows]), last <= left, last <= scored))
    rng = np.random.default_rng(0)
    return take(map_held_out(lambda h, _: h, model, stack(draws), ALPHA, split, request, rng), 0)


@pytest.mark.parametrize(
    ("name", "neighbours", "asked"),
    [
        ("gaussian", None, REQUEST),
        ("student-t", None, REQUEST),
        ("glg", None, REQUEST),
        ("student-t", None, REFACTORISING),
        ("gaussian", plain.N - 1, REQUEST),
    ],
)
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    st.permutations(range(plain.N)),
    st.integers(1, WIDTH),
    st.integers(0, WIDTH),
    st.integers(0, 999),
)
def test_kernel_matches_refactorising(name, neighbours, asked, order, left, unscored, seed):
    k = max(left - unscored, 1) if asked.buffered else left
    rows, rng = np.array(order[:WIDTH]), np.random.default_rng(seed)
    train, scored = np.delete(np.arange(plain.N), rows[-left:]), rows[-k:]
    draws = [plain.random_params(rng, name) for _ in range(2)]
    found = held_out(plain.small_model(name, neighbours), draws, rows, left, k, asked)
    for s, params in enumerate(draws):
        trained = plain.log_likelihood(params, train)
        whole = plain.log_likelihood(params, np.arange(plain.N))
        error, spread, _ = plain.predictive(params, train, scored)
        assert found.log_weight[s] == pytest.approx(trained - ALPHA * whole, abs=1e-9)
        joint = plain.log_likelihood(params, np.r_[train, scored])
        assert found.log_scored[s] == pytest.approx(joint - trained, abs=1e-9)
        np.testing.assert_allclose(found.predictive.location[-k:, s], error, rtol=1e-6)
        np.testing.assert_allclose(
            found.predictive.scale[-k:, s], np.diag(spread) ** 0.5, rtol=1e-6
        )


@pytest.mark.parametrize("name", ["gaussian", "student-t", "glg"])
def test_replicates_and_mahalanobis_follow_the_predictive(name):
    params, rows = plain.random_params(np.random.default_rng(1), name), np.array([0, 2, 4, 6, 8])
    asked = replace(REQUEST, replicates=True)
    found = held_out(plain.small_model(name), [params] * 8192, rows, 4, 3, asked)
    error, spread, df = plain.predictive(params, np.delete(np.arange(plain.N), rows[1:]), rows[2:])
    replicates, whiten = found.replicate[2:].T, np.linalg.inv(np.linalg.cholesky(spread)).T
    law = stats.chi2(3) if df == np.inf else stats.f(3, df, scale=3)
    assert stats.kstest((((replicates - error) @ whiten) ** 2).sum(1), law.cdf).pvalue > 1e-3
    lengths = np.linalg.norm(replicates @ whiten, axis=1)
    assert found.mahalanobis[0] == pytest.approx(lengths.mean(), abs=4 * stats.sem(lengths))


def test_glg_integrates_the_held_out_mixing_variables_without_bias():
    """With δ_V from its tempered conditional, the integrated weights give the prior's average."""
    rng, rows = np.random.default_rng(2), np.array([0, 0, 3, 7, 11])
    params, left = plain.random_params(rng, "glg"), rows[2:]
    params["mixing"], train = np.float64(2.0), np.delete(np.arange(plain.N), left)
    y = plain.Y + 4 * (np.arange(plain.N) == 11)
    field = 2 * plain.correlations(params)
    mean, spread = plain.condition(field, params["log_delta"] + 1, train, left)
    draws = []
    for fresh in rng.multivariate_normal(mean - 1, spread, 20000):
        draws.append({**params, "log_delta": params["log_delta"].copy()})
        draws[-1]["log_delta"][left] = fresh
    trained = plain.log_likelihood(params, train, y)
    terms = (
        np.array([plain.log_likelihood(draw, np.arange(plain.N), y) for draw in draws]) - trained
    )
    tempered = rng.choice(len(draws), 8192, p=np.exp(ALPHA * terms - logsumexp(ALPHA * terms)))

    asked = replace(REQUEST, buffered=False, integrate=True)
    found = held_out(plain.small_model("glg", y=y), [draws[i] for i in tempered], rows, 3, 3, asked)
    estimate = logsumexp(found.log_weight + found.log_scored) - logsumexp(found.log_weight)
    assert estimate == pytest.approx(logsumexp(terms) - np.log(len(terms)), abs=0.06)
