import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

import jaxgeo
from jaxgeo.core.models.interface import Request, Split
from jaxgeo.core.models.vecchia import Vecchia
from jaxgeo.core.numerics import blocks
from jaxgeo.core.numerics.batching import call, each, take, vectorising
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.core.spatial.neighbours import earlier_neighbours, shuffled
from tests.support import data_path

PARAMS = {"sill": 1.3, "range": 0.2, "nugget": 0.1}


def field(n):
    rng = np.random.default_rng(2)
    points = rng.random((n, 2))
    sigma = 1.3 * np.exp(-cdist(points, points) / 0.2) + 0.1 * np.eye(n)
    return points, sigma, np.linalg.cholesky(sigma) @ rng.normal(size=n)


def plain_factor(points, sigma, count):
    """U, one regression at a time."""
    factor, order = np.zeros_like(sigma), shuffled(len(points))
    for turn, site in enumerate(order):
        near = order[np.argsort(cdist(points[[site]], points[order[:turn]])[0])[:count]]
        weights = np.linalg.solve(sigma[np.ix_(near, near)], sigma[near, site])
        factor[site, near], factor[site, site] = -weights, 1
        factor[site] /= np.sqrt(sigma[site, site] - weights @ sigma[near, site])
    return factor


def whole(covariance, params, columns):
    return covariance.precision(params, columns, Request(1, 1, len(columns)))


@pytest.mark.parametrize("start", [0, 120])
def test_neighbours_are_the_nearest_of_the_earlier_sites(start):
    points = np.random.default_rng(1).normal(size=(300, 2)) ** 3
    distances = np.where(np.tri(300, k=-1), cdist(points, points), np.inf)
    expected = np.where(np.tri(300, 5, k=-1), np.argsort(distances)[:, :5], -1)
    np.testing.assert_array_equal(earlier_neighbours(points, 5, start), expected[start:])


@pytest.mark.parametrize(("size", "many"), [(9, True), (9, False), (33, True)])
def test_each_kernel_gives_the_last_row_of_the_inverse_factor(size, many):
    roots = np.random.default_rng(0).normal(size=(4, size, 2 * size))
    matrices = roots @ roots.mT
    above, variances = matrices[:, *np.triu_indices(size, 1)].T, matrices.diagonal(0, 1, 2).T
    found = call(lambda *a: blocks.whiten_last(*a, many), above, variances)
    assert pytest.approx(np.linalg.inv(np.linalg.cholesky(matrices))[:, -1]) == found.T


def test_few_neighbours_give_the_sparse_precision_of_the_definition():
    points, sigma, y = field(300)
    factor, covariance = plain_factor(points, sigma, 4), Vecchia.between(points, Correlation(), 4)
    precision, columns = factor.T @ factor, np.c_[points[:, 0], y]
    gram, factors = call(whole, covariance, PARAMS, columns)
    assert gram.matrix == pytest.approx(columns.T @ precision @ columns)
    assert gram.log_det == pytest.approx(-np.linalg.slogdet(precision)[1])
    rows = np.argsort(cdist(points[:3], points))[:, :12]
    used = np.ones(rows.shape, bool)
    splits = covariance.locate(Split(rows, used, used))
    for index, held in enumerate(rows):
        block, gradient = call(Vecchia.block, covariance, factors, take(splits, index))
        assert block == pytest.approx(precision[np.ix_(held, held)])
        assert gradient == pytest.approx((precision @ columns)[held])
    assert call(Vecchia.colour, covariance, PARAMS, y) == pytest.approx(np.linalg.solve(factor, y))


def test_sixteen_neighbours_come_close_to_the_dense_model():
    points, sigma, y = field(800)
    covariance = Vecchia.between(points, Correlation(), 16)
    gram, factors = call(whole, covariance, PARAMS, y[:, None])
    found = -(gram.matrix[0, 0] + gram.log_det + 800 * np.log(2 * np.pi)) / 2
    assert found == pytest.approx(multivariate_normal.logpdf(y, cov=sigma), abs=800 * 0.005)
    rows, precision = np.arange(800)[:, None], np.linalg.inv(sigma)
    splits = covariance.locate(Split(rows, rows >= 0, rows >= 0))
    block, gradient = call(lambda: each(lambda split: covariance.block(factors, split), splits))
    assert block.ravel() == pytest.approx(np.diag(precision), rel=0.05)
    shift = (gradient.ravel() - precision @ y) / np.sqrt(np.diag(precision))
    assert np.sqrt(np.mean(shift**2)) < 0.1  # leave-one-out means, in standard deviations


def test_simulation_and_likelihood_have_gradients():
    points, _, y = field(200)
    covariance = Vecchia.between(points, Correlation(), 4)

    def measure(params):
        gram = whole(covariance, params, y[:, None])[0]
        return (covariance.colour(params, y) ** 2).sum() + gram.log_det + gram.matrix.sum()

    slopes = call(jax.grad(measure), PARAMS)
    for name, value in PARAMS.items():
        up, down = (call(measure, PARAMS | {name: value + step}) for step in (1e-6, -1e-6))
        assert slopes[name] == pytest.approx(float(up - down) / 2e-6, rel=1e-6)


@pytest.mark.parametrize(("n", "neighbours"), [(2048, 16), (10_000, 16), (2048, 32)])
def test_batched_draws_stay_within_their_stated_memory(n, neighbours):
    points, request = np.random.default_rng(0).random((n, 2)), Request(20, 20, n - 20)
    draws = {name: np.full(8, value) for name, value in PARAMS.items()}
    with vectorising(True):
        covariance = Vecchia.between(points, Correlation(), neighbours)
        program = jax.jit(lambda c, y, draws: each(lambda d: c.factorise(d, y, request), draws))
        memory = program.lower(covariance, points[:, 0], draws).compile().memory_analysis()
    used = memory.temp_size_in_bytes + memory.output_size_in_bytes
    assert 0.25 < used / (8 * covariance.draw_bytes()) <= 1


@pytest.mark.long
def test_with_every_earlier_site_as_a_neighbour_it_is_the_exact_model():
    options = {"models": "gaussian", "splits": [[0, 2, 10], [5, 7], [20]], "draws": 200}
    exact, vecchia = (
        jaxgeo.cv(data_path("swiss_outliers.csv"), "rainfall", approximation=kind, **options)
        for kind in ("exact", "vecchia:23")
    )
    assert vecchia["models"]["gaussian"]["diagnostics"]["repaired"]
    for score, found in vecchia["models"]["gaussian"]["scores"].items():
        expected = exact["models"]["gaussian"]["scores"][score]["per_split"]
        assert found["per_split"] == pytest.approx(expected, rel=1e-5)


def many_sites(n):
    return dict(zip("xyz", np.random.default_rng(0).random((3, n)), strict=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": "gaussian", "approximation": "exact"}, r"at most [\d,]+ sites.*vecchia"),
        ({"models": "glg", "approximation": "exact"}, r"at most [\d,]+ sites.*vecchia"),
        ({"models": "gamma", "sampler": "nuts"}, r"at most [\d,]+ sites.*default --sampler"),
        ({"models": "gamma", "sampler": "nuts", "approximation": "vecchia"}, "no Vecchia"),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
def test_a_job_that_cannot_fit_is_refused(options, message):
    with pytest.raises(jaxgeo.InputError, match=message):
        jaxgeo.cv(many_sites(20_000), "z", **options)


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_north_american_log_score_is_within_a_hundredth_a_site_of_exact():
    data, options = data_path("north_american_rainfall.csv"), {"models": "gaussian", "splits": 200}
    with pytest.warns(jaxgeo.JaxgeoWarning, match="Vecchia"):
        vecchia = jaxgeo.cv(data, "log(precip)", **options)
    exact = jaxgeo.cv(
        data, "log(precip)", approximation="exact", draws=100, estimator="sir", **options
    )
    scores = [
        each["models"]["gaussian"]["scores"]["log_score"]["estimate"] / 20
        for each in (vecchia, exact)
    ]
    print("log score a site, Vecchia and exact:", scores)
    assert scores[0] == pytest.approx(scores[1], abs=0.01)
