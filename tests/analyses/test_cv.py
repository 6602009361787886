import json
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import jaxgeo
from tests.support import data_path, run_cli

DATA = pd.read_csv(data_path("swiss_outliers.csv")).iloc[3:].reset_index(drop=True)
QUICK = {"models": "gaussian", "holdout": 3, "splits": 16}


def log_scores(result, model="gaussian"):
    return np.array(result["models"][model]["scores"]["log_score"]["per_split"])


def test_with_known_parameters_every_score_has_its_closed_form():
    def absolute(replicate, observed):
        return jnp.abs(replicate - observed).mean()

    names = [
        "mspe",
        "interval_score",
        "crps",
        "coverage",
        "sum_of_squares",
        "relative",
        "chi_squared",
    ]
    fix, splits = {"sill": 9e3, "range": 4e4, "nugget": 500}, [[1, 4, 9], [7]]
    result = jaxgeo.cv(
        DATA, "rainfall", models="gaussian", priors="paper", fix=fix, splits=splits,
        scores=[*names, "maximum", absolute], draws=4000,
    )  # fmt: skip
    points, y = DATA[["x", "y"]].to_numpy(), DATA.rainfall.to_numpy()
    matrix = 9e3 * np.exp(-cdist(points, points) / 4e4) + 500 * np.eye(len(y)) + 1e4
    scores = result["models"]["gaussian"]["scores"]
    for number, held in enumerate(splits):
        spread = np.linalg.inv(np.linalg.inv(matrix)[np.ix_(held, held)])
        error, sd = -spread @ np.linalg.solve(matrix, y)[held], np.diag(spread) ** 0.5
        z, squares = -error / sd, error**2 + sd**2
        replicates = np.abs(np.random.default_rng(0).multivariate_normal(error, spread, 10**5))
        distance = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z)
        expected = {
            "log_score": -stats.multivariate_normal(error, spread).logpdf(0 * error),
            "mspe": squares.mean(),
            "interval_score": (sd * (3.92 + 40 * np.maximum(np.abs(z) - 1.96, 0))).mean(),
            "crps": (sd * (distance - np.pi**-0.5)).mean(),
            "coverage": (np.abs(z) < 1.96).mean(),
            "sum_of_squares": squares.sum(),
            "relative": (squares / y[held] ** 2).mean(),
            "chi_squared": (squares / sd**2).sum(),
            "maximum": replicates.max(1).mean(),
            "absolute": (sd * distance).mean(),
        }
        for name, value in expected.items():
            tolerance = 0.03 if name in ("maximum", "absolute") else 0.005
            assert scores[name]["per_split"][number] == pytest.approx(value, rel=tolerance), name
        sites = result.predictions().query("split == @number")
        assert sites.row.tolist() == held
        np.testing.assert_allclose(sites.pit, stats.norm.cdf(z), atol=0.005)
        np.testing.assert_allclose(sites.error / sd, -z, atol=0.01)
        np.testing.assert_allclose(sites.log_score, -stats.norm(error, sd).logpdf(0), atol=0.01)


@pytest.mark.parametrize(
    "model", ["gaussian", "student-t", pytest.param("glg", marks=pytest.mark.long)]
)
def test_units_and_origins_change_the_log_score_by_its_jacobian_only(model):
    data = DATA.assign(w=np.sin(np.arange(len(DATA))))
    moved = data.assign(x=data.x / 1e3 + 5e6, y=data.y / 1e3 - 70, w=1e5 - 40 * data.w)
    moved["rainfall"] = 1e4 + data.rainfall / 254
    before, after = (
        jaxgeo.cv(each, "rainfall ~ w", **QUICK | {"models": model}) for each in (data, moved)
    )
    change = log_scores(after, model) - log_scores(before, model)
    assert change.mean() == pytest.approx(-3 * np.log(254), abs=0.03)


def test_the_seed_fixes_every_number():
    first, again, other = (jaxgeo.cv(DATA, "rainfall", seed=seed, **QUICK) for seed in (1, 1, 2))
    assert first["models"]["gaussian"]["scores"] == again["models"]["gaussian"]["scores"]
    assert first["splits"] != other["splits"]


def test_formulas_are_compared_on_the_same_splits():
    data = DATA.assign(w=DATA.rainfall + np.random.default_rng(0).normal(0, 10, len(DATA)))
    result = jaxgeo.cv(data, ["rainfall ~ 1", "rainfall ~ w"], **QUICK)
    best, other = result["comparison"]
    assert (best["model"], other["worse"]) == ("gaussian / rainfall ~ w", True)
    gaps = log_scores(result, other["model"]) - log_scores(result, best["model"])
    assert other["difference"] == pytest.approx(gaps.mean())
    assert other["se"] == pytest.approx(stats.sem(gaps), rel=0.05)
    assert result["verdict"].startswith("gaussian / rainfall ~ w predicts best")


def test_similar_correlations_are_not_told_apart():
    result = jaxgeo.cv(DATA, "rainfall", correlation="exponential,cauchy", **QUICK)
    assert list(result["models"]) == ["gaussian / exponential", "gaussian / cauchy"]
    assert "cannot tell" in result["verdict"]


def test_rows_keep_their_numbers_when_others_are_dropped():
    data = pd.concat([DATA.iloc[:1].assign(rainfall=np.nan), DATA])
    with pytest.warns(jaxgeo.JaxgeoWarning, match="row 0"):
        shifted = jaxgeo.cv(data, "rainfall", **QUICK)
    assert (
        shifted["splits"] == (np.array(jaxgeo.cv(DATA, "rainfall", **QUICK)["splits"]) + 1).tolist()
    )


def test_a_gross_value_gets_a_finite_reliable_score():
    data = DATA.assign(rainfall=np.where(DATA.index == 4, 1e6, DATA.rainfall))
    result = jaxgeo.cv(data, "rainfall", models="gaussian", splits=[[4, 5, 6], [1, 2, 3]])
    assert result["models"]["gaussian"]["diagnostics"]["repaired"] == [0]
    assert np.isfinite(result.to_frame().estimate).all()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("rainfall", {"models": "gauss"}, "Unknown model 'gauss'"),
        ("rainfall", {"holdout": 21}, "[Hh]old"),
        ("rainfall", {"fix": {"df": 3}}, "no chosen model has it"),
        ("rainfall", {"scores": "rmse"}, "Unknown score"),
        ("rainfall", {"scores": None}, "Unknown score"),
        ("rainfall", {"scores": lambda a, b: np.abs(a - b).max()}, "with jax.numpy"),
        ("rainfall", {"scores": lambda a, b: a - b}, "one number"),
        ("rainfall", {"chains": 0}, "chains must be"),
        ("rainfall", {"seed": -1}, "seed must be"),
        ("rainfall", {"correlation": "gaussian", "fix": {"nugget": 0, "range": 1e9}}, "singular"),
    ],
)
def test_bad_options_are_explained(formula, options, message):
    with pytest.raises(jaxgeo.InputError, match=message):
        jaxgeo.cv(DATA, formula, **QUICK | options)


def test_a_users_score_is_traced_again_and_its_nan_refits_nothing():
    level = {}

    def constant(replicate, observed):
        return jnp.log(level["value"])

    options = {"models": "gaussian", "splits": [[1, 2, 3]], "scores": constant}
    level["value"] = 2.0
    assert jaxgeo.cv(DATA, "rainfall", **options).to_frame().estimate[1] == pytest.approx(np.log(2))
    level["value"] = -1.0
    with pytest.warns(jaxgeo.JaxgeoWarning, match="constant is not finite"):
        found = jaxgeo.cv(DATA, "rainfall", **options)["models"]["gaussian"]
    assert found["scores"]["constant"]["estimate"] is None
    assert found["diagnostics"]["unreliable"] == []


@pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
def test_a_class_missing_from_the_training_rows_is_reported():
    data = DATA.assign(soil=np.where(DATA.index == 4, "peat", "clay"))
    splits = [[0, 1, 2], [3, 4, 5]] * 8
    result = jaxgeo.cv(data, "rainfall ~ soil", models="gaussian", splits=splits, estimator="sir")
    (notice,) = [text for text in result["notices"] if "prior alone" in text]
    assert "8 of the splits" in notice
    assert "peat" in notice


def test_replaying_buffered_splits_needs_the_buffer(tmp_path):
    (tmp_path / "old.json").write_text('{"splits": [[1]], "buffers": [[2]]}')
    with pytest.raises(jaxgeo.InputError, match="same --buffer"):
        jaxgeo.cv(DATA, "rainfall", splits_file=tmp_path / "old.json")


def test_duplicate_sites_need_a_nugget():
    with pytest.raises(jaxgeo.InputError, match="rows 0, 21"):
        jaxgeo.cv(pd.concat([DATA, DATA.iloc[:1]]), "rainfall", fix={"nugget": 0}, **QUICK)


def test_poor_conditioning_in_float32_is_reported():
    fix = {"nugget": 0.05, "range": 3e5, "sill": 1e4}
    with pytest.warns(jaxgeo.JaxgeoWarning, match="ill-conditioned for float32"):
        jaxgeo.fit(DATA, "rainfall", correlation="gaussian", fix=fix, precision="float32")


def test_too_few_draws_are_reported():
    with pytest.warns(jaxgeo.JaxgeoWarning, match="not converged"):
        jaxgeo.fit(DATA, "rainfall", draws=20)


def test_fit_reports_in_the_users_units():
    fix, points = {"sill": 9e3, "range": 4e4, "nugget": 500}, DATA[["x", "y"]].to_numpy()
    result = jaxgeo.fit(DATA, "rainfall", priors="paper", fix=fix)
    weights = np.linalg.inv(
        9e3 * np.exp(-cdist(points, points) / 4e4) + 500 * np.eye(len(DATA))
    ).sum(0)
    precision = weights.sum() + 1e-4
    exact = stats.norm(weights @ DATA.rainfall / precision, precision**-0.5)
    found = [result["parameters"]["beta[Intercept]"][key] for key in ("lower", "estimate", "upper")]
    assert found == pytest.approx(exact.ppf([0.025, 0.5, 0.975]), abs=0.15 * exact.std())
    assert result["parameters"]["range"]["estimate"] == 4e4
    assert result.to_arviz().posterior["beta"].shape == (4, 1000, 1)


def test_fit_recovers_anisotropy_across_north_and_the_smoothness():
    rng = np.random.default_rng(0)
    points = rng.random((120, 2))
    u = cdist(points / [0.1, 0.4], points / [0.1, 0.4])
    z = rng.multivariate_normal(np.zeros(120), (1 + u) * np.exp(-u) + 1e-3 * np.eye(120))
    data = {"x": points[:, 0], "y": points[:, 1], "z": z}
    found = jaxgeo.fit(data, "z", correlation="matern", anisotropy=True, draws=250)["parameters"]
    assert abs((found["angle"]["estimate"] + 90) % 180 - 90) < 10
    assert found["angle"]["upper"] - found["angle"]["lower"] < 30
    assert 0.15 < found["ratio"]["estimate"] < 0.4
    assert 0.9 < found["smoothness"]["estimate"] < 2.5


def test_command_prints_json_alone_and_saves_what_loads_again(tmp_path):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    flags = ["--models", "gaussian", "--holdout", 3, "--splits", 16, "--json"]
    done = run_cli("cv", tmp_path / "data.csv", "rainfall", *flags, "--out", tmp_path / "out")
    document = json.loads(done.stdout)
    assert "integrating" in done.stderr
    assert document == jaxgeo.load(tmp_path / "out").to_dict()
    assert (document["format"], document["settings"]["seed"]) == (1, 0)
    assert "jax" in document["versions"]
    assert (
        log_scores(document).tolist() == log_scores(jaxgeo.cv(DATA, "rainfall", **QUICK)).tolist()
    )


def test_importing_changes_no_setting_and_help_needs_no_jax():
    program = (
        "import sys, jaxgeo.cli.main as m; m.jaxgeo(['--help'], standalone_mode=False);"
        "assert 'jax' not in sys.modules; import jax; before = dict(jax.config.values);"
        "from jaxgeo import *; assert all(jax.config.values[k] == v for k, v in before.items())"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0
