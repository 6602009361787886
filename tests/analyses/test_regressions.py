import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import jaxgeo
from jaxgeo import InputError, JaxgeoWarning
from tests.support import data_path, run_cli

N, SPLITS = 16, [[0, 1, 2], [7, 12]]
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": RNG.random(N), "y": RNG.random(N), "exposure": RNG.uniform(1, 3, N)})
TABLE["tried"] = RNG.integers(5, 20, N)
TABLE["count"] = RNG.binomial(TABLE["tried"], 0.3)
TABLE["size"] = RNG.gamma(3, 2, N)
COUNT, SIZE, EXPOSURE, TRIED = (TABLE[c].to_numpy() for c in ("count", "size", "exposure", "tried"))
STEPS = np.linspace(-4, 4, 161)


def gamma_grid():
    level, shape = (a.reshape(-1, 1) for a in np.meshgrid(STEPS / 2, np.exp(1 + STEPS)))
    log_prior = stats.norm.logpdf(level, 0, 2.5) + stats.norm.logpdf(np.log(shape / 4), 0, 2.5)
    return log_prior, stats.gamma(shape, scale=SIZE.mean() * np.exp(level) / shape)


def student_grid():
    axes = STEPS[::2] / 2, np.exp(STEPS[::2] / 2), np.exp(2 + STEPS[::4])
    level, scale, excess = (a.reshape(-1, 1) for a in np.meshgrid(*axes))
    log_prior = stats.norm.logpdf(level, 0, 10) + np.log(scale * excess) - scale
    log_prior += stats.gamma.logpdf(excess, 2, scale=10)
    sd = SIZE.std(ddof=1)
    return log_prior, stats.t(2 + excess, SIZE.mean() + sd * level, sd * scale)


def poisson_grid():
    mean = EXPOSURE * COUNT.sum() / EXPOSURE.sum() * np.exp(STEPS[:, None] / 2)
    return stats.norm.logpdf(STEPS[:, None] / 2, 0, 2.5), stats.poisson(mean)


def binomial_grid():
    odds = (COUNT.sum() + 0.5) / (TRIED.sum() - COUNT.sum() + 0.5)
    chance = expit(np.log(odds) + STEPS[:, None] / 2)
    return stats.norm.logpdf(STEPS[:, None] / 2, 0, 2.5), stats.binom(TRIED, chance)


@pytest.mark.parametrize(
    ("family", "formula", "grid"),
    [
        ("gamma", "size", gamma_grid),
        ("student-t", "size", student_grid),
        ("poisson", "count ~ offset(log(exposure))", poisson_grid),
        ("binomial", "count", binomial_grid),
    ],
)
def test_independent_families_match_quadrature(family, formula, grid):
    name, trials = f"independent-{family}", "tried" if family == "binomial" else None
    table = TABLE.drop(columns=["x", "y"])
    result = jaxgeo.cv(table, formula, models=name, trials=trials, splits=SPLITS, scores="mspe")
    scores, (log_prior, law) = result["models"][name]["scores"], grid()
    y = SIZE if formula == "size" else COUNT
    terms = law.logpdf(y) if formula == "size" else law.logpmf(y)
    squares = law.var() + (law.mean() - y) ** 2
    for index, held in enumerate(SPLITS):
        trained = log_prior[:, 0] + np.delete(terms, held, 1).sum(1)
        trained -= logsumexp(trained)
        log_score = -logsumexp(trained + terms[:, held].sum(1))
        assert scores["log_score"]["per_split"][index] == pytest.approx(log_score, abs=0.06)
        mspe = np.exp(trained) @ squares[:, held].mean(1)
        assert scores["mspe"]["per_split"][index] == pytest.approx(mspe, rel=0.1)


def test_a_regression_is_ranked_against_a_spatial_model():
    result = jaxgeo.cv(
        jaxgeo.example("swiss_rainfall"),
        "rainfall",
        models="independent-gaussian,gaussian",
        splits=32,
    )
    assert [each["model"] for each in result["comparison"]] == ["gaussian", "independent-gaussian"]
    assert result["comparison"][1]["worse"]


def test_the_command_line_fits_with_no_coordinates(tmp_path):
    formula, out = "petal_width ~ petal_length", tmp_path / "out"
    done = run_cli(
        "fit", data_path("iris.csv"), formula, "--model=independent-gaussian", "--out", out
    )
    assert done.returncode == 0, done.stderr
    iris = pd.read_csv(data_path("iris.csv"))
    slope = jaxgeo.load(out)["parameters"]["beta[petal_length]"]["estimate"]
    assert slope == pytest.approx(np.polyfit(iris.petal_length, iris.petal_width, 1)[0], abs=2e-3)


@pytest.mark.parametrize("model", ["independent-binomial", "independent-poisson"])
def test_separation_is_reported_and_left_finite(model):
    table = TABLE.assign(wet=TABLE["x"] > 0.5, seen=(TABLE["x"] > 0.5) * (np.arange(N) % 3 > 0) * 1)
    with pytest.warns(JaxgeoWarning, match="separated.*wet"):
        result = jaxgeo.fit(table, "seen ~ wet", model=model)
    assert result["diagnostics"]["rhat_max"] < 1.02
    assert list(result["parameters"].values())[1]["lower"] > 0


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("size", {"models": "poisson"}, "not a whole number"),
        ("I(count - 3)", {"models": "poisson"}, "is negative"),
        ("I(count * 0)", {"models": "poisson"}, "constant"),
        ("I(count * 1e6)", {"models": "poisson", "precision": "float32"}, "float64"),
        ("count ~ offset(100 * exposure)", {"models": "poisson"}, "log.exposure"),
        ("count", {"models": "binomial"}, "above 1.*--trials"),
        ("tried", {"models": "binomial", "trials": "count"}, "above its number of trials"),
        ("count", {"models": "binomial", "trials": "size"}, "size.* not a whole number"),
        ("count", {"models": "poisson", "trials": "tried"}, "for the binomial models"),
        ("count", {"models": "poisson,gaussian"}, "Cannot rank poisson against gaussian"),
        ("count", {"models": "poisson", "scores": "mahalanobis"}, "no predictive covariance"),
        (
            "count",
            {"models": "poisson", "approximation": "vecchia:3", "sampler": "nuts"},
            "no Vecchia",
        ),
        ("I(size - 5)", {"models": "independent-gamma"}, "not positive"),
        ("size", {"models": "independent-student-t", "fix": {"df": 2}}, "df above 2"),
        ("size", {"models": "independent-gaussian", "fix": {"range": 2}}, "Cannot fix range"),
        ("size ~ offset(exposure)", {"models": "independent-gaussian"}, "takes no offset"),
    ],
)
def test_unusable_data_are_explained(formula, options, message):
    with pytest.raises(InputError, match=message):
        jaxgeo.cv(TABLE, formula, splits=SPLITS, **options)
