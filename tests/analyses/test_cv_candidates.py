"""One ranking of transformations, own models, regressors and baselines, and errors over a map."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_predict

import jaxgeo
from jaxgeo.analyses.cv import lineup

pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
N, FIX = 30, {"sill": 0.5, "range": 0.3, "nugget": 0.1}
RNG = np.random.default_rng(0)
POINTS, W = RNG.random((N, 2)), RNG.normal(size=N)
COVARIANCE = 0.5 * np.exp(-cdist(POINTS, POINTS) / 0.3) + 0.1 * np.eye(N)
Z = np.exp(RNG.multivariate_normal(0.3 * W, COVARIANCE))
DATA = pd.DataFrame({"x": POINTS[:, 0], "y": POINTS[:, 1], "w": W, "z": Z})
FOLDS = np.split(np.arange(N), [4, 10, 14, 20, 24])
PAIRS = [(np.delete(np.arange(N), held), held) for held in FOLDS]


def conditional(values, held):
    """With known parameters, and the paper's N(0, 10⁴) prior on the mean."""
    precision = np.linalg.inv(COVARIANCE + 1e4)
    spread = np.linalg.inv(precision[np.ix_(held, held)])
    return values[held] - spread @ (precision @ values)[held], spread


@pytest.fixture(scope="module")
def transformed():
    formulas, scores = ["z", "log(z)", "1 - log(z)"], "interval_score,site_log_score"
    options = {"priors": "paper", "fix": FIX, "splits": FOLDS, "scores": scores}
    return jaxgeo.cv(DATA, formulas, models="gaussian", **options)


@pytest.mark.parametrize("formula", ["log(z)", "1 - log(z)"])
def test_a_model_of_the_logarithm_is_scored_as_a_lognormal(transformed, formula):
    name = f"gaussian / {formula} ~ 1"
    scores, sites = transformed["models"][name]["scores"], transformed.predictions()
    for number, held in enumerate(FOLDS):
        (mean, spread), z = conditional(np.log(Z), held), Z[held]
        law = stats.lognorm(np.diag(spread) ** 0.5, scale=np.exp(mean))
        low, high = law.interval(0.95)
        expected = {
            "log_score": np.log(z).sum()
            - stats.multivariate_normal(mean, spread).logpdf(np.log(z)),
            "site_log_score": -law.logpdf(z).mean(),
            "interval_score": np.mean(high - low + 40 * np.abs(z - z.clip(low, high))),
            "mse": np.mean((law.median() - z) ** 2),
            "mae": np.mean(np.abs(law.median() - z)),
        }
        found = {score: each["per_split"][number] for score, each in scores.items()}
        assert found == pytest.approx(expected, rel=0.005)
        own = sites.query("model == @name and split == @number")
        np.testing.assert_allclose(own.pit, law.cdf(z), atol=0.002)
        np.testing.assert_allclose(own.log_score, -law.logpdf(z), atol=0.005)
        np.testing.assert_allclose(own.error, law.median() - z, atol=0.005)


def test_the_lognormal_data_choose_the_logarithm(transformed):
    assert transformed["comparison"][-1]["model"] == "gaussian / z ~ 1"
    assert transformed["settings"]["response"] == "z"


def test_point_candidates_have_their_own_errors_and_no_density(tmp_path):
    models = {"line": LinearRegression(), "idw": "idw", "mean": "mean"}
    result = jaxgeo.cv(
        DATA, ["z ~ w", "log(z) ~ w"], models=models, splits=FOLDS, strata="quadrants"
    )
    fold = np.repeat(np.arange(6), list(map(len, FOLDS)))
    apart, features = fold != fold[:, None], DATA[["w", "x", "y"]]
    weights = apart / (cdist(POINTS, POINTS) + np.eye(N)) ** 2
    predicted = {
        "line / z ~ w": cross_val_predict(LinearRegression(), features, Z, cv=PAIRS),
        "line / log(z) ~ w": np.exp(
            cross_val_predict(models["line"], features, np.log(Z), cv=PAIRS)
        ),
        "idw / z": weights @ Z / weights.sum(1),
        "mean / z": apart @ Z / apart.sum(1),
    }
    for name, values in predicted.items():
        model, squares = result["models"][name], (values - Z) ** 2
        assert list(model["scores"]) == ["mse", "mae"]
        assert model["scores"]["mse"]["estimate"] == pytest.approx(squares.mean())
        assert set(model["sites"]["log_score"]) == set(model["sites"]["pit"]) == {None}
        first = model["strata"]["1"]["scores"]["mse"]["estimate"]
        assert first == pytest.approx(squares[result._arrays["stratum"] == "1"].mean())
    assert result["settings"]["rank_by"] == "mse"
    assert sum(each["weight"] for each in result["comparison"]) == pytest.approx(1)
    assert "Calibration" not in jaxgeo.write_report(result, tmp_path).read_text()


def test_each_model_is_built_once_and_only_after_all_are_checked(monkeypatch):
    built = []
    monkeypatch.setattr(lineup, "build_model", lambda *given: built.append(given) or (None, None))
    monkeypatch.setattr(lineup.CrossValidation, "add", lambda *_, **__: None)
    with pytest.raises(jaxgeo.InputError, match="not positive"):
        jaxgeo.cv(DATA, "w", models="gaussian,independent-gamma")
    assert not built
    result = jaxgeo.cv(DATA, "w", models="gaussian,student-t,mean", splits=FOLDS)
    assert ([given[0] for given in built], result["n"]) == (["gaussian", "student-t"], N)


def test_the_seed_fixes_a_forest_and_the_users_own_is_left_unfitted():
    forest = RandomForestRegressor(3)
    first, again = (jaxgeo.cv(DATA, "z", models=forest, splits=FOLDS[:2]) for _ in range(2))
    assert first.predictions().error.tolist() == again.predictions().error.tolist()
    assert not hasattr(forest, "estimators_")


def test_every_kind_of_candidate_in_one_verdict():
    y = jnp.log(Z)
    own = jaxgeo.CustomModel(
        log_likelihood=lambda p, mask: jnp.where(
            mask, jax.scipy.stats.norm.logpdf(y, p["m"]), 0
        ).sum(),
        predictive=lambda key, p, mask: p["m"] + jax.random.normal(key, (N,)),
        draws={"m": np.random.default_rng(0).normal(np.log(Z).mean(), N**-0.5, (4, 500))},
    )
    options = {"models": {"gaussian": "gaussian", "own": own, "mean": "mean"}, "splits": FOLDS}
    options |= {"priors": "paper", "fix": FIX, "scores": "site_log_score,mse,mae"}
    result = jaxgeo.cv(DATA, "log(z)", **options)
    mse = {name: model["scores"]["mse"]["estimate"] for name, model in result["models"].items()}
    assert [each["model"] for each in result["comparison"]] == sorted(mse, key=mse.get)
    assert mse["own"] == pytest.approx(mse["mean"], rel=0.05)
    result = jaxgeo.cv(DATA, "log(z)", rank_by="log_score", **options)
    assert {each["model"] for each in result["comparison"]} == {"gaussian", "own"}
    assert any("mean has no predictive distribution" in text for text in result["notices"])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (["z", "x + 1"], {"coords": "w,y"}, "same column"),
        (["z", "sin(z)"], {}, "monotone function of one column"),
        (["z", "z / x"], {"coords": "w,y"}, "monotone function of one column"),
        (["w", "w^2"], {}, "not monotone, where w is -"),
        (["z", "log(z)"], {"scores": "mspe"}, "may have no mean"),
        (["z", "log(z)"], {"rank_by": "crps"}, "may have no mean"),
        ("z", {"rank_by": "coverage"}, "Unknown score to rank by"),
        ("z", {"models": "idw", "rank_by": "log_score"}, "no predictive distribution"),
        ("z", {"models": LinearRegression}, r"such as Ridge\(\)"),
        ("z", {"models": [LinearRegression(), LinearRegression()]}, "dict of labels"),
        ("z", {"models": RandomForestRegressor(-1)}, "RandomForestRegressor failed"),
        ("z", {"models": "gaussian,glg", "estimator": "quadrature"}, "does not serve glg"),
    ],
)
def test_bad_options_are_explained(formula, options, message):
    with pytest.raises(jaxgeo.InputError, match=message):
        jaxgeo.cv(DATA, formula, **{"models": "gaussian", "splits": FOLDS} | options)


def test_the_error_over_a_map_is_that_at_its_distances(tmp_path):
    """Close pairs agree and lone sites do not, so a map of lone places has the larger error."""
    rng, grid = np.random.default_rng(0), np.mgrid[0:8, 0:5].reshape(2, -1).T
    points, z = np.r_[grid, grid[:10] + 1e-3], rng.normal(size=40)
    data = {"x": points[:, 0], "y": points[:, 1], "z": np.r_[z, z[:10]]}
    near, far = (
        jaxgeo.cv(data, "z", models="idw", split_prior="loo", at=at, learning_curve=True)
        for at in (grid + 1e-4, np.add(grid, [20, 2]))
    )
    found = far.predictions()
    np.testing.assert_allclose(found.distance, np.sort(cdist(points, points))[:, 1])
    lone = found.error[found.distance > far["distances"]["bands"]["lower"][-1]]
    assert far["models"]["idw"]["map"]["rmse"] == pytest.approx(np.sqrt((lone**2).mean()))
    assert near["models"]["idw"]["map"]["rmse"] < 1e-3
    assert (near["distances"]["untested"], far["distances"]["untested"]) == (0, 1)
    assert "easier than the map" in far["verdict"]
    assert "easier" not in near["verdict"]
    curve = far["models"]["idw"]["learning_curve"]
    assert curve["held_out"] == [2.5, 5, 12.5, 25]
    assert curve["rmse"][-1] > curve["rmse"][0]
    far.save(tmp_path)
    page = jaxgeo.write_report(tmp_path, tmp_path).read_text()
    for words in ("Distances that the splits test", "expected over the map", "by sites held out"):
        assert words in page
    assert "--at</span>" in page
