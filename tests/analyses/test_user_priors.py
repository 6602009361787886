import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import softmax

import jaxgeo
from jaxgeo import InputError
from jaxgeo.core.models.priors import make_priors
from jaxgeo.core.models.scales import Scales

rng, N = np.random.default_rng(1), 14
XY, DEPTH = 3000 * rng.random((N, 2)), rng.normal(50, 8, N)
Z = 400 + 3 * DEPTH + 30 * rng.normal(size=N)
TABLE = {"x": XY[:, 0], "y": XY[:, 1], "depth": DEPTH, "z": Z}
SCALES = Scales.of_data(Z, np.c_[np.ones(N), DEPTH], XY)


def test_a_fit_under_own_priors_and_correlation_matches_a_grid():
    ranges, sills = np.meshgrid(np.linspace(100, 900, 81), np.geomspace(30, 9000, 120))
    design, mean, sd = np.c_[np.ones(N), DEPTH], np.array([400, 2.0]), np.array([50, 0.5])
    shapes = np.exp(-((cdist(XY, XY) / ranges.reshape(-1, 1, 1)) ** 1.3))
    matrix = sills.reshape(-1, 1, 1) * shapes + 200 * np.eye(N) + design * sd**2 @ design.T
    pull = np.linalg.solve(matrix, Z - design @ mean)
    log_posterior = -(np.linalg.slogdet(matrix)[1] + pull @ (Z - design @ mean)) / 2
    weights = softmax(log_posterior + stats.norm.logpdf(np.log(sills.ravel()), 5.5, 0.6))
    priors = {
        "range": "uniform(100, 900)",
        "sill": lambda sill: -((jnp.log(sill) - 5.5) ** 2) / 0.72 - jnp.log(sill),
        "beta": "normal(400,50)",
        "beta[Depth]": "normal(2,0.5)",
    }
    result = jaxgeo.fit(
        TABLE, "z ~ depth", priors=priors, fix={"nugget": 200},
        correlation=lambda u: jnp.exp(-(u**1.3)),
    )  # fmt: skip
    draws = result.draws
    assert draws["range"].mean() == pytest.approx(weights @ ranges.ravel(), rel=0.04)
    assert draws["sill"].mean() == pytest.approx(weights @ sills.ravel(), rel=0.04)
    slope = 2 + 0.25 * weights @ pull @ DEPTH
    assert draws["beta"][..., 1].mean() == pytest.approx(slope, abs=0.04)
    assert 100 <= draws["range"].min() < draws["range"].max() <= 900
    assert result.to_dict()["settings"]["correlation"] == "custom"
    assert "range ~ uniform(100, 900); sill ~ function" in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("name", "text", "law"),
    [
        ("range", "lognormal(6,0.5)", stats.lognorm(0.5, scale=np.exp(6))),
        ("range", "Exponential(2e-3)", stats.expon(scale=500)),
        ("sill", "gamma(3,0.01)", stats.gamma(3, scale=100)),
        ("nugget", "inverse-gamma(3,900)", stats.invgamma(3, scale=900)),
        ("nugget", "normal(0,300)", stats.halfnorm(scale=300)),
        ("sill", "uniform(50,1e5)", stats.uniform(50, 1e5 - 50)),
        ("ratio", "beta(4,2)", stats.beta(4, 2)),
    ],
)
def test_each_family_is_that_distribution_in_the_units_of_the_data(name, text, law):
    prior, u = make_priors({name: text}, [name], {}, SCALES).scalars[name], np.arange(-18, 18, 0.01)
    value, log_slope = prior.constrain(jnp.asarray(u))
    below = softmax(prior.log_density(value) + log_slope).cumsum()
    np.testing.assert_allclose(below, law.cdf(value * SCALES.of(name)), atol=0.01)


def test_a_prior_on_one_coefficient_leaves_the_margin_of_the_others():
    def moments(priors):
        found = make_priors(priors, (), {}, SCALES)
        root = SCALES.beta_basis @ np.linalg.inv(found.root)
        return SCALES.beta_origin + root @ found.target, root @ root.T

    (mean, spread), (own_mean, own_spread) = moments("scaled"), moments({"beta[1]": "normal(1,2)"})
    np.testing.assert_allclose(own_mean, [mean[0], 1])
    np.testing.assert_allclose(own_spread, np.diag([spread[0, 0], 4]), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"range": "normal(-50,1)"}}, "range, which is above 0.*outside"),
        ({"priors": {"sill": "uniform(-1,5)"}}, "sill, which is above 0.*ends"),
        ({"priors": {"sill": "uniform(5,1)"}}, "high must be finite and above 5"),
        ({"priors": {"range": "lognormal(6,0)"}}, "sdlog must be finite and above 0"),
        ({"priors": {"range": "lognormal(6)"}}, r"lognormal\(meanlog,sdlog\)"),
        ({"priors": {"range": "cauchy(0,1)"}}, "write one of"),
        ({"priors": {"range": 3.0}}, "write one of"),
        ({"priors": {"range": lambda x: stats.norm.logpdf(x)}}, "range.*jax.numpy"),
        ({"priors": {"range": lambda x: jnp.where(x < 0, 0, -jnp.inf)}}, "range, which is above 0"),
        ({"priors": {"df": "gamma(2,1)"}}, "student-t"),
        ({"priors": {"smoothness": "gamma(2,1)"}}, "matern"),
        ({"priors": {"psill": "gamma(2,1)"}}, "Unknown parameter"),
        ({"priors": {"beta": "gamma(2,1)"}}, "normal"),
        ({"priors": {"beta[age]": "normal(0,1)"}}, r"has beta\[Intercept\], beta\[depth\]"),
        ({"priors": {"sill": "gamma(2,1)"}, "fix": {"sill": 2}}, "fixed and has a prior"),
        ({"priors": {"sill": "gamma(2,1)"}, "method": "ml"}, "no priors"),
        ({"priors": {"df": "uniform(1,2)"}, "model": "independent-student-t"}, "above 2"),
        ({"correlation": lambda u: np.exp(-u)}, "jax.numpy"),
        ({"correlation": lambda u: 2 * jnp.exp(-u)}, "tend to 1"),
        ({"correlation": lambda u: 1.0 * (u < 1)}, "not positive definite"),
        ({"correlation": lambda u, power: jnp.exp(-(u**power))}, "Give power a default"),
    ],
)
def test_what_cannot_be_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        jaxgeo.fit(TABLE, "z ~ depth", **options)
