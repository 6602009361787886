"""Quadrature against grids and against averaging over the prior, where it is hardest."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln, logsumexp

import jaxgeo
from jaxgeo.engine.quadrature import folds
from tests.reference.exact_cv import Case
from tests.support import data_path, reference

CASES = {name: case for name, case in reference("exact_cv").items() if case["model"] != "glg"}
SWISS = jaxgeo.example("swiss_rainfall")[["x", "y", "rainfall"]].astype(float)


def integrated(data, formula, **options):
    (found,) = jaxgeo.cv(data, formula, estimator="quadrature", **options)["models"].values()
    assert found["diagnostics"]["unreliable"] == []
    assert found["diagnostics"]["sampler"] == "quadrature"
    return found


@pytest.mark.parametrize("name", CASES)
def test_every_split_of_the_exact_cases(name):
    case = CASES[name]
    options = {key: case[key] for key in ("priors", "fix", "splits")}
    found = integrated(data_path(case["data"]), case["formula"], models=case["model"], **options)
    exact = dict(case["per_split"])
    assert found["scores"]["log_score"]["per_split"] == pytest.approx(
        exact.pop("log_score"), abs=0.05
    )
    for score, values in exact.items():
        assert found["scores"][score]["estimate"] == pytest.approx(np.mean(values), rel=0.03)


def hard_case(kind):
    table, rng = SWISS[::7].reset_index(drop=True), np.random.default_rng(0)
    if kind == "flat":
        table["rainfall"] = rng.normal(0, 20, len(table))
    elif kind == "no nugget":
        table["rainfall"] = 40 * np.sin(table.x / 6e4) + 40 * np.cos(table.y / 6e4)
    else:
        table.loc[0, "rainfall"] += 30 * table.rainfall.std()
    return table


def on_a_grid(path, splits):
    grid = Case({"data": path, "formula": "rainfall ~ 1", "fix": {}, "coords": ["x", "y"]})

    def log_evidence(held):
        parts = grid.grid(np.setdiff1d(grid.rows, held))
        return logsumexp(np.concatenate([heights for *_, heights in parts]))

    return np.array(list(map(log_evidence, splits))) - log_evidence([])


HARD = {"models": "gaussian", "priors": "paper", "scores": "log_score"}
HARD["splits"] = [[0, 5], [1, 9], [3, 14]]


@pytest.mark.parametrize("kind", ["flat", "no nugget", "gross outlier"])
def test_fifteen_sites(kind, tmp_path):
    hard_case(kind).to_csv(path := tmp_path / "sites.csv", index=False)
    found = integrated(path, "rainfall", **HARD)["scores"]["log_score"]["per_split"]
    assert found == pytest.approx(on_a_grid(path, HARD["splits"]), abs=0.05)


def test_a_split_that_gets_no_nodes_of_its_own_is_flagged():
    with pytest.warns(jaxgeo.JaxgeoWarning, match="splits are unreliable"):
        result = jaxgeo.cv(hard_case("gross outlier"), "rainfall", max_repairs=0, **HARD)
    assert 0 in result["models"]["gaussian"]["diagnostics"]["unreliable"]


def test_se_mcmc_is_the_spread_between_seeds():
    runs = [integrated(hard_case("flat"), "rainfall", seed=seed, **HARD) for seed in range(40)]
    scores = pd.DataFrame(run["scores"]["log_score"] for run in runs)
    stated = np.sqrt((scores.se_mcmc**2).mean())
    assert scores.estimate.std() == pytest.approx(stated, rel=0.4)
    assert len({run["diagnostics"]["rhat_max"] for run in runs}) == len(runs)


def test_student_t_with_own_priors_anisotropy_and_buffers_matches_prior_averaging():
    rng, n, count = np.random.default_rng(0), 8, 200_000
    points, y = rng.random((n, 2)), rng.normal(size=n)
    priors = {"sill": "lognormal(0,0.5)", "nugget": "lognormal(-1,0.5)", "beta": "normal(0,1)"}
    priors |= {"range": "lognormal(-1,0.5)", "df": "uniform(3,10)"}
    result = jaxgeo.cv(
        {"x": points[:, 0], "y": points[:, 1], "z": y}, "z", models="student-t", priors=priors,
        correlation="gaussian", anisotropy=True, fix={"angle": 0, "ratio": 0.5}, buffer=0.25,
        splits=[[0, 1], [5]], scores="log_score", estimator="quadrature",
    )  # fmt: skip
    assert any(result["buffers"])
    sill, nugget, reach = rng.lognormal([0, -1, -1], 0.5, (count, 3)).T[..., None, None]
    squares = (((points[:, None] - points) / [0.5, 1]) ** 2).sum(-1)
    matrix = sill * np.exp(-squares / reach**2) + nugget * np.eye(n)
    df, residual = rng.uniform(3, 10, count), y - rng.normal(size=(count, 1))

    def log_evidence(left_out):
        rows = np.delete(np.arange(n), np.array(left_out, int))
        part, r, k = matrix[:, rows][:, :, rows], residual[:, rows, None], len(rows)
        distance = (r * np.linalg.solve(part, r)).sum((1, 2))
        spread = np.linalg.slogdet(part)[1] + k * np.log(np.pi * df)
        kernel = (spread + (df + k) * np.log1p(distance / df)) / 2
        return logsumexp(gammaln((df + k) / 2) - gammaln(df / 2) - kernel)

    pairs = zip(result["splits"], result["buffers"], strict=True)
    exact = [log_evidence(held + buffer) - log_evidence(buffer) for held, buffer in pairs]
    found = result["models"]["student-t"]["scores"]["log_score"]["per_split"]
    assert found == pytest.approx(exact, abs=0.03)


@pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
def test_outliers_among_many_sites_have_the_ordinates_of_a_grid():
    rng, n = np.random.default_rng(0), 310
    points = rng.random((n, 2))
    matrix = np.exp(-np.linalg.norm(points[:, None] - points, axis=-1) / 0.2)
    y = np.linalg.cholesky(matrix + 0.1 * np.eye(n)) @ rng.normal(size=n) + 5 * (np.arange(n) == 7)
    result = jaxgeo.outliers(
        {"x": points[:, 0], "y": points[:, 1], "z": y}, "z", fix={"sill": 1, "range": 0.2},
        priors={"nugget": "lognormal(-2,1)", "beta": "normal(0,1)"}, draws=250,
    )  # fmt: skip
    assert 7 in result["diagnostics"]["repaired"]
    values, vectors = np.linalg.eigh(matrix + 1)
    logs = np.linspace(-7, 1, 200)
    inverse = 1 / (values + np.exp(logs)[:, None])
    whole = (np.log(inverse) - inverse * (y @ vectors) ** 2).sum(1) / 2 - (logs + 2) ** 2 / 2
    precision, pull = inverse @ vectors.T**2, inverse * (y @ vectors) @ vectors.T
    given = (np.log(precision / (2 * np.pi)) - pull**2 / precision) / 2
    exact = logsumexp(whole) - logsumexp(whole[:, None] - given, axis=0)
    assert result["sites"]["log_cpo"] == pytest.approx(exact, abs=0.08)
    assert np.flatnonzero(result["sites"]["flagged"]).tolist() == [7]


def test_folds_too_large_for_a_block_score_nearly_as_the_dense_model_does(monkeypatch):
    table = pd.read_csv(data_path("swiss_rainfall_all.csv"))[::3]
    splits = [list(range(start, len(table), 5)) for start in (0, 1)]
    options = {"models": "gaussian", "splits": splits, "scores": "mspe", "fix": {"nugget": 400}}
    dense = integrated(table, "rainfall", **options)["scores"]
    monkeypatch.setattr(folds, "MOST_IN_A_BLOCK", 20)
    sparse = integrated(table, "rainfall", approximation="vecchia:48", **options)["scores"]
    for score, tolerance in (
        ("log_score", {"abs": 0.003 * len(splits[0])}),
        ("mspe", {"rel": 0.02}),
    ):
        assert sparse[score]["per_split"] == pytest.approx(dense[score]["per_split"], **tolerance)
    with pytest.raises(jaxgeo.InputError, match="default --estimator"):
        jaxgeo.cv(table, "rainfall", estimator="sir", approximation="vecchia", **options)
