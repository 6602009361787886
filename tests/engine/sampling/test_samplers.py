import tempfile
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock
from scipy import stats

from jaxgeo.core.inference.convergence import diagnose, ess, rhat
from jaxgeo.engine.sampling.chains import Sampling
from jaxgeo.engine.sampling.sample import sample
from jaxgeo.engine.sampling.targets import whole_data
from tests import plain

# ArviZ's first import of a day writes a stamp through one fixed temporary name, which fails when
# two processes do so at once. Every test worker collects this file before it runs anything.
with FileLock(Path(tempfile.gettempdir(), "jaxgeo-import-arviz.lock")):
    import arviz


@pytest.mark.parametrize("sampler", ["auto", "nuts", "rwmh"])
def test_tempered_student_t_posterior_matches_quadrature(sampler):
    fixed, alpha = {"range": 0.3, "nugget": 0.2, "df": 3.0}, 0.6
    model = plain.small_model("student-t", fixed=fixed)
    (chains,) = sample(
        model, whole_data(model, alpha), Sampling(sampler), [np.random.default_rng(0)]
    )
    assert chains.sampler == {"auto": "independence"}.get(sampler, sampler)
    assert chains.problems() == []

    sills, axis = np.geomspace(1e-5, 300, 120), np.sinh(np.linspace(-3.5, 3.5, 121))
    betas = np.stack(np.meshgrid(axis, axis / 2, indexing="ij"), -1)
    residuals = plain.Y - betas @ plain.DESIGN.T
    laws = [stats.multivariate_t(None, plain.covariance({**fixed, "sill": s}), 3) for s in sills]
    log_mass = alpha * np.array([law.logpdf(residuals) for law in laws])
    log_mass += stats.norm(0, 10).logpdf(betas).sum(-1) + np.log(np.outer(*[np.gradient(axis)] * 2))
    mass = np.exp(log_mass + (np.log(sills) / 2 - np.sqrt(sills))[:, None, None])
    grid = (np.log(sills)[:, None, None], betas[..., 0], betas[..., 1])
    found = (np.log(chains.params["sill"]), *np.moveaxis(chains.params["beta"], -1, 0))
    for exact, draws in zip(grid, found, strict=True):
        for power in (1, 2):
            error = float(arviz.mcse(draws**power))
            expected = (mass * exact**power).sum() / mass.sum()
            assert (draws**power).mean() == pytest.approx(expected, abs=4 * error)


def autoregressive(correlation):
    draws = np.random.default_rng(0).normal(size=(4, 1001))
    for step in range(1, 1001):
        draws[:, step] += correlation * draws[:, step - 1]
    return draws


@pytest.mark.parametrize("correlation", [0.0, 0.6, 0.95])
def test_rhat_and_ess_match_arviz(correlation):
    draws = autoregressive(correlation).round(1)
    assert rhat(draws) == pytest.approx(float(arviz.rhat(draws)), abs=1e-9)
    assert ess(draws) == pytest.approx(float(arviz.ess(draws)), rel=0.03)


def test_chains_that_disagree_or_never_move_are_reported():
    draws = autoregressive(0.0)
    assert diagnose({"x": draws, "fixed": np.ones_like(draws)}).problems() == []
    assert "not converged" in diagnose({"x": draws + np.arange(4)[:, None]}).problems()[0]
    assert diagnose({"x": np.ones_like(draws)}, moved=False).problems()
