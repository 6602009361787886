"""The estimators against cross-validation by quadrature."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

import jaxgeo
from tests.support import data_path, reference

CASES = reference("exact_cv")
ORDINARY = ("swiss", "swiss_student_t", "meuse")
ALL, FEW = slice(None), slice(3)
NO_OUTLIER = np.array([not {0, 2} & set(split) for split in CASES["swiss_outliers_glg"]["splits"]])
pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")


def run(name, which=ALL, **options):
    """The model's result, its errors in the log score, and the reference's values."""
    case = CASES[name]
    options = {"models": case["model"], "priors": "paper", "fix": case["fix"], **options}
    splits = np.array(case["splits"])[which].tolist()
    data = options.pop("data", data_path(case["data"]))
    model = jaxgeo.cv(data, case["formula"], splits=splits, **options)["models"][case["model"]]
    exact = {score: np.array(values)[which] for score, values in case["per_split"].items()}
    return model, model["scores"]["log_score"]["per_split"] - exact["log_score"], exact


def assert_matches(model, errors, exact):
    assert abs(errors.mean()) < 0.05
    assert (np.abs(errors) < 0.15).mean() >= 0.9
    assert np.abs(errors).max() < 0.5
    for score in exact.keys() - {"log_score"}:
        assert model["scores"][score]["estimate"] == pytest.approx(exact[score].mean(), rel=0.03)


def assert_right(model, errors, exact):
    assert (np.abs(errors) < 0.3 + 3 * exact.get("log_score_error", 0)).all()
    assert model["diagnostics"]["unreliable"] == []


@pytest.mark.parametrize(
    ("name", "estimator"),
    [
        *((name, "sir") for name in ORDINARY),
        ("swiss", "mc"),
        *(pytest.param(name, "mc", marks=pytest.mark.long) for name in ORDINARY[1:]),
    ],
)
def test_sir_and_mc_match(name, estimator):
    model, errors, exact = run(name, FEW if estimator == "mc" else ALL, estimator=estimator)
    assert_matches(model, errors, exact)
    assert len(model["diagnostics"]["unreliable"]) <= 0.15 * len(errors)


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "sir"},
        {"estimator": "sir", "weights": "paper"},
        pytest.param({"estimator": "mc"}, marks=pytest.mark.long),
    ],
    ids=str,
)
def test_glg_matches_where_no_outlier_is_held_out(options):
    _, errors, exact = run("swiss_outliers_glg", NO_OUTLIER, **options)
    assert (np.abs(errors) < 0.25 + exact["log_score_error"]).all()


def test_auto_is_right_on_every_split_under_glg():
    assert_right(*run("swiss_outliers_glg"))


@pytest.mark.parametrize(
    "name",
    [
        name if name == "swiss_student_t" else pytest.param(name, marks=pytest.mark.long)
        for name in CASES
    ],
)
def test_float32_is_as_accurate_with_coordinates_in_the_millions(name):
    data = (
        jaxgeo.example("meuse")
        if name == "meuse"
        else np.genfromtxt(data_path(CASES[name]["data"]), delimiter=",", names=True)
    )
    data["x"] += 2_600_000
    data["y"] += 5_200_000
    found = run(name, data=data, precision="float32")
    assert_right(*found)
    if name in ORDINARY:
        assert_matches(*found)


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_glg_doubts_every_run_that_misses_a_tail():
    """In about one run in 40, the fourth split's weights look light-tailed and it is 0.45 low."""
    false_alarms = []
    for seed in range(150, 350):
        model, errors, exact = run("swiss_outliers_glg", seed=seed, max_repairs=0)
        wrong = np.flatnonzero(np.abs(errors) > 0.3 + 3 * exact["log_score_error"])
        assert set(wrong) <= set(model["diagnostics"]["unreliable"]), seed
        false_alarms.append(NO_OUTLIER[model["diagnostics"]["unreliable"]].sum())
    assert np.mean(false_alarms) < 0.5 * NO_OUTLIER.sum()


def test_sir_names_the_split_that_it_gets_wrong_and_so_does_a_spent_budget():
    for options in ({"estimator": "sir"}, {"sampler": "nuts", "max_repairs": 0}):
        with pytest.warns(jaxgeo.JaxgeoWarning, match="splits are unreliable"):
            model, errors, _ = run("swiss_outliers_gaussian", **options)
        assert 0 in model["diagnostics"]["unreliable"]
        assert not NO_OUTLIER[model["diagnostics"]["unreliable"]].any()
        assert set(np.flatnonzero(np.abs(errors) > 0.3)) <= set(model["diagnostics"]["unreliable"])


@pytest.mark.parametrize("sampler", ["auto", "rwmh"])
def test_mc_bridges_a_held_out_outlier(sampler):
    model, errors, _ = run("swiss_outliers_gaussian", slice(1), estimator="mc", sampler=sampler)
    assert model["diagnostics"]["repaired"] == [0]
    assert abs(errors[0]) < 0.25


@pytest.mark.parametrize("seed", range(4))
def test_a_plateau_with_no_mode_is_not_missed(seed):
    """Here the data are nearly as likely under pure noise as under a field with no nugget."""
    table = np.loadtxt(data_path("swiss_outliers.csv"), delimiter=",", skiprows=1)[3:]
    correlations, grid = (
        np.exp(-cdist(table[:, :2], table[:, :2]) / 4e4),
        np.geomspace(1e-3, 1e7, 90),
    )
    log_prior = -0.1 * np.log(grid) - 0.1 / grid

    def log_evidence(left_out):
        rows = np.delete(np.arange(len(table)), left_out)
        signal, y = correlations[np.ix_(rows, rows)], table[rows, 2]
        matrices = grid[:, None, None, None] * signal + grid[:, None, None] * np.eye(len(y)) + 1e4
        terms = np.linalg.slogdet(2 * np.pi * matrices)[1] + np.linalg.solve(matrices, y) @ y
        return logsumexp(log_prior[:, None] + log_prior - terms / 2)

    splits, data = [[2, 4, 5, 12], [2, 4], [7, 8]], dict(zip("xyz", table.T, strict=True))
    options = {"models": "gaussian", "priors": "paper", "fix": {"range": 4e4}, "seed": seed}
    found = jaxgeo.cv(data, "z", splits=splits, **options)["models"]["gaussian"]["scores"]
    exact = np.array(list(map(log_evidence, splits))) - log_evidence([])
    assert found["log_score"]["per_split"] == pytest.approx(exact, abs=0.15)


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_glg_is_right_or_says_so_on_four_neighbouring_outliers():
    data = jaxgeo.example("swiss_rainfall").iloc[::3].reset_index(drop=True)
    cluster = np.argsort(np.hypot(data.x - data.x[15], data.y - data.y[15]).to_numpy())[:4]
    data.loc[cluster, "rainfall"] += 7 * int(data.rainfall.std())
    options = {
        "models": "glg",
        "priors": "paper",
        "fix": {"nugget": 400},
        "splits": [cluster.tolist()],
    }
    runs = [{"estimator": "mc", "draws": 4000, "seed": 99}, *({"seed": seed} for seed in range(4))]
    long, *quick = (jaxgeo.cv(data, "rainfall", **options, **run)["models"]["glg"] for run in runs)
    assert long["diagnostics"]["repaired"] == [0]
    expected = long["scores"]["log_score"]
    assert sum(bool(model["diagnostics"]["unreliable"]) for model in quick) <= len(quick) / 2
    for model in quick:
        error = abs(model["scores"]["log_score"]["estimate"] - expected["estimate"])
        assert model["diagnostics"]["unreliable"] or error < 0.3 + 3 * expected["se"]
