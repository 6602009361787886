import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from jaxgeo.core.models.families import Binomial, Poisson
from jaxgeo.core.models.gamma import Gamma
from jaxgeo.core.models.negative_binomial import NegativeBinomial
from jaxgeo.core.numerics.precision import using_precision

LAWS = {
    Poisson: lambda eta, k: stats.poisson(np.exp(eta)),
    Binomial: lambda eta, k: stats.binom(50, expit(eta)),
    NegativeBinomial: lambda eta, k: stats.nbinom(k, k / (k + np.exp(eta))),
    Gamma: lambda eta, k: stats.gamma(k, scale=np.exp(eta) / k),
}
ETA, SHAPES = np.array([-6.0, -0.4, 2.0, 3.5])[:, None], np.array([0.05, 1.3, 12.5, 400.0])


def rows(kind, y):
    return jax.tree.map(lambda leaf: leaf[:, None, None], kind.of(y, np.full(len(y), 50.0)))


@pytest.mark.parametrize("kind", LAWS)
def test_densities_their_derivatives_and_tails_match_scipy(kind):
    y = np.array([0.3 if kind is Gamma else 0.0, 1.0, 7.0, 40.0])
    eta, column = np.broadcast_to(ETA, (4, 4, 4)), y[:, None, None]

    def exact(step, method="logpdf" if kind is Gamma else "logpmf", at=column):
        return getattr(LAWS[kind](eta + step, SHAPES), method)(at)

    def everything(f, eta, params):
        return f.log_density(eta, params), *f.derivatives(eta, params), f.log_rise(eta, params)

    value, slope, bend, rise = jax.jit(everything)(rows(kind, y), eta, {"shape": SHAPES})
    np.testing.assert_allclose(value, exact(0), rtol=1e-9, atol=1e-10)
    np.testing.assert_allclose(slope, (exact(1e-4) - exact(-1e-4)) / 2e-4, rtol=1e-5, atol=1e-5)
    second = (exact(1e-2) - 2 * exact(0) + exact(-1e-2)) / 1e-4
    np.testing.assert_allclose(bend, second, rtol=1e-3, atol=1e-5)
    below = column - (kind is not Gamma)
    tails = (exact(1e-5, "sf", below) - exact(-1e-5, "sf", below)) / 2e-5
    np.testing.assert_allclose(np.exp(rise), tails, atol=1e-6)


def test_the_negative_binomial_keeps_its_accuracy_in_single_precision():
    y, shapes = np.array([0.0, 3.0, 90_000.0]), np.array([0.5, 30.0, 1e7])
    eta = np.log(np.maximum(y, 1))[:, None, None] + np.array([[0.004], [-0.01]])
    with using_precision("float32"):
        found = jax.jit(NegativeBinomial.log_density)(
            rows(NegativeBinomial, y), eta, {"shape": shapes}
        )
    exact = LAWS[NegativeBinomial](eta, shapes).logpmf(y[:, None, None])
    np.testing.assert_allclose(found, exact, atol=2e-3)


@pytest.mark.parametrize("kind", [NegativeBinomial, Gamma])
def test_simulated_responses_have_scipys_distribution(kind):
    count, family = 100_000, kind.of(np.ones(1), np.ones(1))
    draws = jax.jit(kind.simulate)(
        family, jax.random.key(0), jnp.full((count, 4), 2.0), {"shape": SHAPES}
    )
    for column, shape in zip(np.asarray(draws).T, SHAPES, strict=True):
        values, times = np.unique(column, return_counts=True)
        assert np.abs(times.cumsum() / count - LAWS[kind](2.0, shape).cdf(values)).max() < 0.006
