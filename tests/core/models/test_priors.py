from fractions import Fraction

import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxgeo.core.models.distributions import JeffreysDf
from jaxgeo.core.models.priors import make_priors
from jaxgeo.core.models.scales import Scales
from tests.calibration import unit_scales

NAMES = ("sill", "nugget", "range", "mixing")


def test_paper_priors_apply_in_the_users_units():
    rng = np.random.default_rng(0)
    design, points = np.c_[np.ones(20), rng.normal(50, 9, 20)], 1e3 * rng.random((20, 2))
    scales = Scales.of_data(rng.normal(30, 7, 20), design, points)
    draws = {name: rng.lognormal(size=5) for name in NAMES} | {"beta": rng.normal(size=(5, 2))}
    user = scales.to_user(draws)
    expected = (
        stats.norm(0, 100).logpdf(user["beta"]).sum(1)
        + sum(stats.invgamma(0.1, scale=0.1).logpdf(user[name]) for name in ("sill", "nugget"))
        + stats.expon(scale=scales.distance / 2.3).logpdf(user["range"])
        + stats.geninvgauss(0, 0.75 * 6, scale=0.75 / 6).logpdf(user["mixing"])
    )
    found = jax.jit(jax.vmap(make_priors("paper", NAMES, {}, scales).log_density))(draws)
    assert np.ptp(found - expected) < 1e-9


def test_jeffreys_prior_is_accurate_at_every_df():
    def log_density(df, bracket):
        return np.log(df / (df + 3) * bracket) / 2

    small, large = np.geomspace(1e-3, 30, 12), np.geomspace(1e4, 1e30, 8)
    bracket = special.polygamma(1, small / 2) - special.polygamma(1, (small + 1) / 2)
    bracket -= 2 * (small + 3) / (small * (small + 1) ** 2)
    tail = [float(6 / Fraction(v) ** 4 - 12 / Fraction(v) ** 5) for v in large]
    df, expected = np.r_[small, large], np.r_[log_density(small, bracket), log_density(large, tail)]
    prior = jax.jit(JeffreysDf().log_density)
    np.testing.assert_allclose(prior(df), expected, atol=1e-7)
    np.testing.assert_allclose(prior(df[:16].astype(np.float32)), expected[:16], atol=1e-4)


def test_anisotropy_is_uniform_in_angle_and_ratio():
    priors = make_priors("scaled", ("angle", "ratio"), {}, unit_scales(1))
    positions = np.random.default_rng(0).normal(size=(4000, 2))
    params, log_density = jax.jit(jax.vmap(priors.constrain))(positions)
    assert np.ptp(log_density - stats.norm.logpdf(positions).sum(1)) < 1e-9
    assert stats.kstest(params["angle"] / 180, "uniform").pvalue > 1e-3
    assert stats.kstest(params["ratio"], "uniform").pvalue > 1e-3


def test_fixed_values_are_in_the_users_units():
    scales = Scales(3.0, 10.0, np.zeros(1), np.eye(1))
    priors = make_priors("scaled", NAMES, {"sill": 18, "range": 5, "df": 3}, scales)
    assert priors.fixed == pytest.approx({"sill": 2, "range": 0.5})
    assert priors.coordinates == ["mixing", "nugget"]
