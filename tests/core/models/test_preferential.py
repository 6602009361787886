import jax
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

import jaxgeo
from jaxgeo import InputError
from jaxgeo.core.models.location_posterior import Grid, Table
from jaxgeo.core.models.scales import on_device
from jaxgeo.core.spatial.correlation import Correlation
from tests.preferential import TRUTH, sample

MODEL = {"model": "preferential", "window": "0,1,0,1"}


def test_the_table_matches_weighted_draws_from_the_prior():
    """Each site is at the one node of its cell, so the grid loses nothing."""
    rng, share = np.random.default_rng(0), np.array([0.1, 0.2, 0.2, 0.3, 0.1, 0.1])
    nodes, cell = rng.random((6, 2)), np.array([0, 0, 0, 1, 0, 4, 1, 0])
    table = on_device(Table.of(nodes[cell], Grid(nodes[:, None], share, cell), Correlation(), None))
    at, gaps = jax.jit(Table.at), []
    for reach, s in ((0.3, 0.0), (0.3, 0.9), (0.1, 1.7), (1.1, 2.4)):
        field = rng.multivariate_normal(np.zeros(6), np.exp(-cdist(nodes, nodes) / reach), 400_000)
        logs = s * field[:, cell].sum(1) - len(cell) * logsumexp(s * field, 1, b=share)
        found, weights = at(table, reach, s), softmax(logs)
        np.testing.assert_allclose(s * found.mean, weights @ field[:, cell], atol=0.04)
        spread = np.cov(field[:, cell].T, aweights=weights)
        np.testing.assert_allclose(found.covariance, spread, atol=0.04)
        gaps.append(found.log_evidence - logsumexp(logs))
    assert np.ptp(gaps) < 0.06


def test_kriging_is_rid_of_the_bias_that_preference_gives():
    (table, field), steps = sample(1, 2.0), np.indices((12, 12)).reshape(2, -1) * 22 + 7
    at = dict(zip("xy", (steps + 0.5) / len(field), strict=True))
    options = {"at": at, "signal": True, "fix": {"range": TRUTH["range"]}, "draws": 100}
    found = jaxgeo.krige(table, "z", **MODEL, **options).to_frame()
    plain = jaxgeo.krige(table, "z", **options | {"method": "reml"}).to_frame()
    error = found["mean"] - field[tuple(steps)]
    assert abs(error.mean()) < abs((plain["mean"] - field[tuple(steps)]).mean()) / 2
    assert 0.5 < (error**2 / found["variance"]).mean() < 2


@pytest.mark.long
def test_with_no_preference_the_scores_are_the_gaussian_models():
    result = jaxgeo.cv(
        sample(2, 0.0, 40)[0], "z", models="gaussian,preferential", window="0,1,0,1", splits=8,
        fix={"preference": 0}, scores="log_score",
    )  # fmt: skip
    plain, ours = (each["scores"]["log_score"]["per_split"] for each in result["models"].values())
    assert ours == pytest.approx(plain, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": None}, "needs the region.*--window"),
        ({"window": "0,0.5,0,1"}, "sites lie outside the window.*Widen"),
        ({"correlation": "matern"}, "smoothness=1.5"),
        ({"approximation": "vecchia"}, "no Vecchia"),
        ({"model": "gaussian"}, "is for --model preferential"),
    ],
)
def test_what_the_model_cannot_use_is_refused(options, message):
    table = dict(zip("xyz", np.random.default_rng(0).random((3, 20)), strict=True))
    with pytest.raises(InputError, match=message):
        jaxgeo.fit(table, "z", **MODEL | options)


@pytest.mark.long
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("preference", [2.0, 0.0])
def test_the_interval_covers_the_preference_and_the_mean_loses_its_bias(preference):
    count, covered, errors = 40, [], []
    for seed in range(count):
        table = sample(seed, preference)[0]
        found = jaxgeo.fit(table, "z", draws=250, **MODEL)["parameters"]
        covered.append(found["preference"]["lower"] <= preference <= found["preference"]["upper"])
        means = [found, jaxgeo.fit(table, "z", draws=250)["parameters"]]
        errors.append([each["beta[Intercept]"]["estimate"] - TRUTH["mean"] for each in means])
        print(seed, found["preference"]["estimate"], sum(covered), np.mean(errors, 0), flush=True)
    assert sum(covered) >= stats.binom(count, 0.95).ppf(0.005)
    ours, gaussian = np.abs(np.mean(errors, 0))
    assert ours < (gaussian / 2 if preference else 3 * np.std(errors, 0)[0] / count**0.5)
