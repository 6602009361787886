from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm, poisson
from scipy import stats

import jaxgeo
from jaxgeo import CustomModel, InputError, JaxgeoWarning
from jaxgeo.engine.validation import repair
from jaxgeo.results.arviz import to_inference_data
from tests.support import data_path

N = 20
SPLITS = [[0, 1, 2], [5, 11], [7, 13, 19]]
Y = np.random.default_rng(0).normal(1, 1, N)


def normal_mean(y=Y):
    """y ~ N(μ, 1) with μ ~ N(0, 1)."""
    return CustomModel(
        log_prior=lambda p: norm.logpdf(p["mu"]),
        log_likelihood=lambda p, mask: jnp.where(mask, norm.logpdf(y, p["mu"]), 0).sum(),
        predictive=lambda key, p, mask: p["mu"] + jax.random.normal(key, (N,)),
        initial={"mu": 0},
    )


def exact_draws(y, power, shape=(4, 1000)):
    precision = 1 + power * N
    return {
        "mu": np.random.default_rng(1).normal(power * y.sum(), precision**0.5, shape) / precision
    }


def conditional(y, covariance, held, buffer=()):
    train = np.setdiff1d(np.arange(len(y)), [*held, *buffer])
    gain = np.linalg.solve(covariance[np.ix_(train, train)], covariance[np.ix_(train, held)]).T
    left = covariance[np.ix_(held, held)] - gain @ covariance[np.ix_(train, held)]
    return stats.multivariate_normal(gain @ y[train], left)


def exact_log_scores(y, covariance, splits):
    return [-conditional(y, covariance, held).logpdf(y[held]) for held in splits]


def per_split(result, score="log_score", name="custom"):
    return result["models"][name]["scores"][score]["per_split"]


def autoregression(lagged):
    def covariance(mask):
        return jnp.where(mask[:, None] & mask, lagged, jnp.eye(N))

    def log_likelihood(p, mask):
        root = jnp.linalg.cholesky(covariance(mask))
        white = jax.scipy.linalg.solve_triangular(root, mask * (Y - p["mu"]), lower=True)
        return (mask * norm.logpdf(white)).sum() - jnp.log(jnp.diag(root)).sum()

    def predictive(key, p, mask):
        free = p["mu"] + np.linalg.cholesky(lagged) @ jax.random.normal(key, (N,))
        return free + lagged @ jnp.linalg.solve(covariance(mask), mask * (Y - free))

    return replace(normal_mean(), log_likelihood=log_likelihood, predictive=predictive)


def test_dependent_rows_match_the_closed_form_with_a_buffer():
    lagged = 0.5 ** np.abs(np.subtract.outer(np.arange(N), np.arange(N)))
    table = {"x": np.arange(N), "y": np.arange(N) % 2 / 10, "z": Y}
    result = jaxgeo.cv_custom(
        table, "z", models=autoregression(lagged), splits=SPLITS, buffer=1.5, scores="mspe"
    )
    laws = [
        conditional(Y, lagged + 1, *pair) for pair in zip(SPLITS, result["buffers"], strict=True)
    ]
    pairs = list(zip(laws, (Y[held] for held in SPLITS), strict=True))
    assert per_split(result) == pytest.approx([-law.logpdf(y) for law, y in pairs], abs=0.05)
    mspe = [((law.mean - y) ** 2 + np.diag(law.cov)).mean() for law, y in pairs]
    assert per_split(result, "mspe") == pytest.approx(mspe, rel=0.08)
    own = [-stats.norm.logpdf(y, law.mean, np.diag(law.cov) ** 0.5) for law, y in pairs]
    np.testing.assert_allclose(result.predictions()["log_score"], np.concatenate(own), atol=0.05)


@pytest.mark.parametrize("estimator", ["sir", "mc"])
def test_conjugate_counts_match_the_negative_binomial(estimator):
    y = np.random.default_rng(0).poisson(4, N)
    model = CustomModel(
        log_prior=lambda p: 2 * p["log_rate"] - jnp.exp(p["log_rate"]),
        log_likelihood=lambda p, mask: (mask * poisson.logpmf(y, jnp.exp(p["log_rate"]))).sum(),
        predictive=lambda key, p, mask: jax.random.poisson(key, jnp.exp(p["log_rate"]), (N,)),
        initial={"log_rate": 0.0},
    )
    result = jaxgeo.cv_custom(
        y, models=model, splits=[[0], [3]], estimator=estimator, scores="crps"
    )
    laws = [stats.nbinom(2 + y.sum() - y[i], N / (N + 1)) for i in (0, 3)]
    assert per_split(result) == pytest.approx(
        [-laws[0].logpmf(y[0]), -laws[1].logpmf(y[3])], abs=0.03
    )
    grid = np.arange(60)
    crps = ((laws[0].cdf(grid) - (grid >= y[0])) ** 2).sum()
    assert per_split(result, "crps")[0] == pytest.approx(crps, abs=0.08)
    with pytest.raises(InputError, match="probabilities of counts"):
        jaxgeo.cv_custom(y, models={"counts": model, "normal": normal_mean(y)})


def test_draws_from_elsewhere_are_compared_printed_and_saved(tmp_path):
    pytest.importorskip("arviz")
    bare = replace(normal_mean(), log_prior=None, initial=None)
    models = {
        "flat": replace(bare, draws=exact_draws(Y, 1.0, 4000)),
        "tempered": replace(bare, draws=as_arviz(exact_draws(Y, 0.5)), power=0.5),
    }
    result = jaxgeo.cv_custom(Y, models=models, splits=SPLITS)
    for name in models:
        exact = exact_log_scores(Y, np.eye(N) + 1, SPLITS)
        assert per_split(result, name=name) == pytest.approx(exact, abs=0.04)
    assert "cannot tell" in result["verdict"]
    result.save(tmp_path / "out")
    assert repr(jaxgeo.load(tmp_path / "out")) == repr(result)


def as_arviz(draws):
    return to_inference_data({"posterior": draws}, terms=[], rows=np.arange(N))


@pytest.mark.parametrize(("outlier", "far"), [(14.0, False), (60.0, True)])
def test_given_draws_join_a_shared_repair_unless_they_are_too_far_off(outlier, far, monkeypatch):
    pool, pooled = repair.reweight_pooled, []
    monkeypatch.setattr(repair, "reweight_pooled", lambda *a: pooled.append(pool(*a)) or pooled[-1])
    y = np.r_[outlier, Y[1:]]
    splits = [[first, second] for first in range(8) for second in range(10, N)]
    model = replace(normal_mean(y), draws=exact_draws(y, 1.0, shape=(3, 777)))
    result = jaxgeo.cv_custom(y, models={"custom": model}, splits=splits)
    assert (pooled[0] is None) == far
    assert result["models"]["custom"]["diagnostics"]["unreliable"] == []
    assert per_split(result) == pytest.approx(exact_log_scores(y, np.eye(N) + 1, splits), abs=0.1)


def test_a_bad_split_is_repaired_with_a_prior_and_named_without():
    y = np.r_[25.0, Y[1:]]
    whole = replace(normal_mean(y), draws=exact_draws(y, 1.0), initial=None)
    models, splits = {"whole": whole, "bare": replace(whole, log_prior=None)}, [[0], [4]]
    with pytest.warns(JaxgeoWarning, match="give its log_prior"):
        result = jaxgeo.cv_custom(y, models=models, splits=splits, scores="log_score")
    mended, bare = (result["models"][name]["diagnostics"] for name in models)
    assert (mended["repaired"], mended["unreliable"]) == ([0], [])
    assert (bare["repaired"], bare["unreliable"]) == ([], [0])
    exact = exact_log_scores(y, np.eye(N) + 1, splits)
    assert per_split(result, name="whole") == pytest.approx(exact, abs=0.1)


def test_the_iris_example_matches_least_squares():
    """Under the reference prior, the predictive is a t about the least-squares line."""
    iris = pd.read_csv(data_path("iris.csv"))
    design, y = np.c_[np.ones(150), iris["petal_length"]], iris["petal_width"].to_numpy()

    def law(p):
        return design @ p["beta"], jnp.exp(p["log_sd"])

    model = CustomModel(
        log_prior=lambda p: 0.0,
        log_likelihood=lambda p, mask: jnp.where(mask, norm.logpdf(y, *law(p)), 0).sum(),
        predictive=lambda key, p, mask: law(p)[0] + law(p)[1] * jax.random.normal(key, (150,)),
        initial={"beta": [0, 0], "log_sd": 0},
    )
    options = {"holdout": 50, "splits": 8, "scores": "mspe"}
    own = jaxgeo.cv_custom(iris, "petal_width", models=model, **options)
    ready = jaxgeo.cv(iris, "petal_width ~ petal_length", models="independent-gaussian", **options)
    assert own["splits"] == ready["splits"]
    log_scores, mspes = [], []
    for held in own["splits"]:
        train = np.setdiff1d(np.arange(150), held)
        beta, squares = np.linalg.lstsq(design[train], y[train])[:2]
        leverage = design[held] @ np.linalg.solve(design[train].T @ design[train], design[held].T)
        shape, centre = squares / 98 * (np.eye(50) + leverage), design[held] @ beta
        log_scores.append(-stats.multivariate_t(centre, shape, 98).logpdf(y[held]))
        mspes.append(((centre - y[held]) ** 2 + np.diag(shape) * 98 / 96).mean())
    for result, name in ((own, "custom"), (ready, "independent-gaussian")):
        assert per_split(result, name=name) == pytest.approx(log_scores, abs=0.2)
        assert per_split(result, "mspe", name) == pytest.approx(mspes, rel=0.03)


def terms(p):
    return norm.logpdf(Y, p["mu"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"log_likelihood": lambda p, m: terms(p).sum()}, "ignores its mask"),
        ({"log_likelihood": lambda p, m: (m * terms(p)).sum() - N * p["mu"]}, "of no rows"),
        ({"log_likelihood": lambda p, m: m * terms(p)}, "must return one number"),
        ({"log_likelihood": lambda p, m: terms(p)[m].sum()}, "cannot trace"),
        ({"log_likelihood": lambda p, m: p["sd"]}, "KeyError"),
        ({"predictive": lambda key, p, m: p["mu"]}, "each of the 20 rows"),
        ({"predictive": lambda key, p, m: Y / p["mu"]}, "predictive is NaN"),
        ({"log_prior": lambda p: jnp.log(p["mu"] - 1)}, "log_prior is NaN"),
        ({"log_prior": lambda p: jnp.sqrt(p["mu"])}, "gradient in 'mu'"),
        ({"log_prior": None}, "give log_prior and initial"),
        ({"initial": {"mu": np.nan}}, "finite numbers"),
        ({"initial": {"mu": 0, "spare": 0}}, "varies with 'spare'"),
        ({"power": 0.5}, "power describes draws"),
        ({"draws": exact_draws(Y, 1), "power": 0}, "power must be"),
        ({"draws": exact_draws(Y, 1, (1000, 4))}, "chains, draws"),
        ({"draws": exact_draws(Y, 1, 30)}, "too few"),
        ({"draws": {"nu": Y}}, "same names"),
    ],
)
def test_a_faulty_model_is_explained(change, message):
    with pytest.raises(InputError, match=f"For custom, .*{message}"):
        jaxgeo.cv_custom(Y, models=replace(normal_mean(), **change))


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": np.r_[np.nan, Y[1:]]}, "missing in row 0"),
        ({"data": {"z": Y, "w": Y**2}, "response": "z ~ w"}, "response alone"),
        ({"split_prior": "block"}, "need coordinates"),
        ({"scores": "mahalanobis"}, "no predictive covariance"),
        ({"models": "gaussian"}, "must be a jaxgeo.CustomModel"),
    ],
)
def test_faulty_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        jaxgeo.cv_custom(**{"data": Y, "models": normal_mean(), **options})
