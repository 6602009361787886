import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from jaxgeo.core.models.site_approximation import Noise, SiteApproximation, integrate
from jaxgeo.core.numerics.batching import call

DRAWS = 20_000
MEAN, COVARIANCE = np.array([0.0, 1.0]), np.array([[1.0, 0.6], [0.6, 2.0]])
COUNTS = np.array([0.0, 9.0])[:, None, None]


def log_estimates(own):
    def log_likelihood(eta):
        return jax.scipy.stats.poisson.logpmf(COUNTS, jax.numpy.exp(eta)).sum(0)

    keys = jax.random.split(jax.random.key(0), DRAWS)
    noise = jax.vmap(lambda key: Noise.draw(key, 2), out_axes=-1)(keys)
    parts = MEAN[:, None], COVARIANCE, np.linalg.cholesky(COVARIANCE)
    normal = [jax.numpy.repeat(part[..., None], DRAWS, -1) for part in parts]
    poor = SiteApproximation(
        np.array([-0.5, 1.9])[:, None, None], np.array([0.7, 2.0])[:, None, None]
    )
    return [integrate(log_likelihood, poor, normal, noise, given)[0] for given in (None, own)]


def test_an_integral_and_its_reciprocal_are_unbiased_with_a_poor_approximation():
    step = 0.02
    grid = np.stack(np.meshgrid(*[np.arange(-7, 7, step)] * 2)).reshape(2, 1, -1)
    terms = stats.poisson.logpmf(COUNTS, np.exp(grid)).sum((0, 1))
    terms += stats.multivariate_normal(MEAN, COVARIANCE).logpdf(grid[:, 0].T)
    exact = np.exp(terms).sum() * step**2
    own = grid[..., np.random.default_rng(0).choice(len(terms), DRAWS, p=softmax(terms))]
    plain, with_own = np.exp(call(log_estimates, own)) / exact
    assert plain.mean() == pytest.approx(1, abs=0.01)
    assert (1 / with_own).mean() == pytest.approx(1, abs=0.01)
