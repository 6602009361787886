"""Expectation propagation at one node, against plain NumPy on the n × n covariance."""

from functools import cache

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import expit, logsumexp

from jaxgeo.core.models.families import Binomial, Poisson
from jaxgeo.core.models.interface import Request, Split
from jaxgeo.core.models.priors import Priors
from jaxgeo.core.numerics.batching import call, each, to_host
from jaxgeo.core.propagation.draws import draw
from jaxgeo.core.propagation.held_out import Node, held_out, movement
from jaxgeo.core.propagation.model import LatentGaussian
from jaxgeo.core.propagation.windows import Windows
from jaxgeo.core.spatial.correlation import Correlation

PARAMS, NOWHERE = {"sill": 2.0, "range": 0.3, "nugget": 0.05}, np.zeros(0)


def run(function, *arguments):
    return to_host(call(function, *arguments))


def covariance(points, design):
    field = PARAMS["sill"] * np.exp(-cdist(points, points) / PARAMS["range"])
    return field + PARAMS["nugget"] * np.eye(len(points)) + design @ design.T


def fitted(family, design, points, neighbours=None):
    priors = Priors({}, jax.tree.map(np.float64, PARAMS), np.eye(2), np.zeros(2))
    windows = Windows.between(points, Correlation(), neighbours)
    model = LatentGaussian(family, design, np.full(len(design), -1.0), priors, windows)
    start = call(LatentGaussian.first_sites, model, NOWHERE)
    sites = call(LatentGaussian.fit, model, NOWHERE, start).sites
    return model, call(Node.of, model, NOWHERE, sites)


def simulate(n, locations):
    rng = np.random.default_rng(0)
    points = rng.random((locations, 2))[np.arange(n) % locations]
    design = np.c_[np.ones(n), rng.normal(size=n) / 2]
    matrix = covariance(points, design)
    return rng, points, design, matrix, np.linalg.cholesky(matrix) @ rng.normal(size=n) - 1


@cache
def small():
    """Thirty rows at twenty locations."""
    rng, points, design, matrix, eta = simulate(30, 20)
    y = rng.binomial(25, expit(eta)).astype(float)
    return *fitted(Binomial.of(y, np.full(30, 25.0)), design, points), y, matrix


def gaussian(matrix, sites, rows):
    """η given the terms of these rows."""
    noisy = matrix[np.ix_(rows, rows)] + np.diag(1 / sites.precision[rows])
    gain = np.linalg.solve(noisy, matrix[rows]).T
    return gain @ (sites.value[rows] + 1) - 1, matrix - gain @ matrix[rows]


def log_evidence(rows, count=200_000):
    """By importance sampling from a Student-t, which the terms only guide."""
    _, node, y, matrix = small()
    mean, spread = gaussian(matrix, to_host(node.sites), rows)
    proposal = stats.multivariate_t(mean[rows], spread[np.ix_(rows, rows)], df=25, seed=0)
    eta = proposal.rvs(count)
    prior = stats.multivariate_normal(-np.ones(len(rows)), matrix[np.ix_(rows, rows)])
    ratios = prior.logpdf(eta) + stats.binom.logpmf(y[rows], 25, expit(eta)).sum(1)
    return logsumexp(ratios - proposal.logpdf(eta)) - np.log(count)


def located(model, rows, scored):
    rows = np.array(rows)
    used = np.ones(rows.shape, bool)
    return Split(
        rows,
        used,
        used & (np.arange(rows.shape[1])[::-1] < scored),
        model.windows.locate(rows, used),
    )


def forecasts(model, node, splits, request):
    return each(lambda split: held_out(model, node, split, request), splits)


def movements(model, node, splits, request):
    return each(lambda split: movement(model, node, split, request), splits)


@pytest.mark.parametrize("scored", [pytest.param(6, marks=pytest.mark.long), 3])
def test_scores_match_importance_sampling_and_the_check_finds_their_error(scored):
    model, node, y, _ = small()
    left_out = np.argsort(y)[:6]
    trained, request = np.setdiff1d(range(30), left_out), Request(6, scored, 24, scored < 6)
    exact = log_evidence(np.r_[trained, left_out[-scored:]]) - log_evidence(trained)
    again = run(forecasts, model, node, located(model, [np.r_[trained, left_out]], scored), request)
    assert again.log_scored[0] == pytest.approx(exact, abs=0.03)

    splits = located(model, [left_out], scored)
    error = run(forecasts, model, node, splits, request).log_scored[0] - again.log_scored[0]
    assert abs(error) > 0.01
    assert run(movements, model, node, splits, request).sum() == pytest.approx(error, rel=0.35)


def test_rows_that_share_a_location_predict_and_draw_as_in_the_full_matrix():
    model, node, _, matrix = small()
    sites, rows = to_host(node.sites), [1, 21, 2, 15]
    assert len(model.windows.points) == 20
    found = run(
        forecasts, model, node, located(model, [rows], 4), Request(4, 4, 26, replicates=True)
    )
    mean, spread = gaussian(matrix, sites, np.setdiff1d(range(30), rows))
    assert found.eta.mean[0] == pytest.approx(mean[rows], abs=1e-4)
    assert found.matrix[0] == pytest.approx(spread[np.ix_(rows, rows)], abs=1e-4)

    draws = run(draw, model, NOWHERE, sites, jax.random.split(jax.random.key(0), 20_000))
    mean, spread = gaussian(matrix, sites, np.arange(30))
    eta = draws["field"] + draws["beta"] @ model.design.T - 1
    white = np.linalg.solve(np.linalg.cholesky(spread), (eta - mean).T)
    assert white.mean(1) == pytest.approx(0, abs=0.03)
    assert np.cov(white) == pytest.approx(np.eye(30), abs=0.04)


def test_windows_match_the_dense_model():
    rng, points, design, _, eta = simulate(1100, 1050)
    family = Poisson.of(rng.poisson(np.exp(eta + 1)).astype(float), np.ones(1100))
    rows = [rng.choice(1100, 20, replace=False) for _ in range(40)]
    scores, fields = [], []
    for neighbours in (None, 16):
        model, node = fitted(family, design, points, neighbours)
        assert model.windows.exact == (neighbours is None)
        splits = located(model, rows, 20)
        scores.append(run(forecasts, model, node, splits, Request(20, 20, 1080)).log_scored)
        keys = jax.random.split(jax.random.key(len(fields)), 16)
        draws = run(draw, model, NOWHERE, node.sites, keys)
        fields.append(draws["field"] + draws["beta"] @ design.T)
    errors = np.abs(scores[0] - scores[1])
    assert np.quantile(errors, 0.9) < 0.1
    assert errors.max() < 0.2
    variances = [field.var(0, ddof=1).mean() for field in fields]
    assert variances[1] == pytest.approx(variances[0], rel=0.06)
    gap = ((fields[0].mean(0) - fields[1].mean(0)) ** 2).mean()
    assert gap == pytest.approx(2 * variances[0] / 16, rel=0.25)
