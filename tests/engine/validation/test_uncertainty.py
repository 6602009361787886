from itertools import combinations, product

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

import jaxgeo
from jaxgeo.core.estimators.averages import Series
from jaxgeo.core.estimators.reducer import batch_sums
from jaxgeo.engine.validation.comparison import Standing, stacking_weights, verdict


def test_shared_draws_do_not_average_out_and_partitions_are_the_unit():
    values, shared = np.arange(12.0), np.tile([0.1, -0.1], (12, 10))
    assert Series(values, shared, None).se == pytest.approx(0.1 * np.sqrt(20 * 20 / 19))
    assert Series(values, 0 * shared, np.arange(12)).se == pytest.approx(stats.sem(values))
    folds = Series(values, 0 * shared, np.arange(12) // 4)
    assert folds.se == pytest.approx(stats.sem(values.reshape(3, 4).mean(1)))


def test_the_papers_formulas():
    by_chain = np.random.default_rng(0).normal(size=(6, 4))
    values, gaps = by_chain.mean(1), by_chain - by_chain.mean()
    deviations = np.repeat((by_chain - values[:, None]) / 4 / 5, 5, axis=1)
    series, expected = Series(values, deviations, None), np.sqrt((gaps**2).sum()) / 24
    assert series.se_paper_sir(4) == pytest.approx(expected)
    assert series.se_paper_mc(by_chain.var(1) / 4, 4) == pytest.approx(expected)


def test_uneven_batches_count_every_draw_once():
    assert batch_sums(np.arange(7.0), 3).tolist() == [0 + 1, 2 + 3, 4 + 5 + 6]


def test_stacking_weights_maximise_the_mixtures_score():
    y = np.random.default_rng(0).standard_t(3, 200)
    scores = -np.array([stats.norm(0, sd).logpdf(y) for sd in (1, 3)])
    best = optimize.minimize_scalar(
        lambda w: -np.log([w, 1 - w] @ np.exp(-scores)).mean(), bounds=(0, 1)
    )
    assert stacking_weights(scores + 900) == pytest.approx([best.x, 1 - best.x], abs=1e-4)


def test_verdict_says_when_the_data_cannot_tell():
    best, tied, beaten = (Standing(name, 0, 0, 0, name == "c", 0) for name in "abc")
    assert verdict([best, beaten], []).startswith("a predicts best")
    text = verdict([best, tied, beaten], ["b"])
    assert "cannot tell a and b apart" in text
    assert "better than c" in text
    assert "for b are unreliable" in text


class SmallCase:
    """Twelve sites with only the mean and the sill unknown, so that quadrature is exact."""

    def __init__(self):
        rng = np.random.default_rng(0)
        points = rng.random((12, 2))
        self.correlations = np.exp(-cdist(points, points) / 0.3)
        self.y = rng.multivariate_normal(np.zeros(12), self.correlations + 0.2 * np.eye(12))
        self.data = {"x": points[:, 0], "y": points[:, 1], "z": self.y, "part": np.arange(12) // 6}

    def log_evidence(self, rows):
        sills = np.geomspace(1e-3, 1e3, 300)
        matrices = (
            sills[:, None, None] * self.correlations[np.ix_(rows, rows)]
            + 0.2 * np.eye(len(rows))
            + 1e4
        )
        y = self.y[rows]
        terms = np.linalg.slogdet(2 * np.pi * matrices)[1] + np.linalg.solve(matrices, y) @ y
        return logsumexp(-terms / 2 - 0.1 * np.log(sills) - 0.1 / sills)

    def log_score(self, held_out, scored=None):
        train = np.delete(np.arange(12), held_out)
        return self.log_evidence(train) - self.log_evidence(np.r_[train, scored or held_out])

    def cv(self, **options):
        fixed = {"models": "gaussian", "priors": "paper", "fix": {"range": 0.3, "nugget": 0.2}}
        return jaxgeo.cv(self.data, "z", scores="log_score", **fixed, **options)["models"][
            "gaussian"
        ]


@pytest.mark.parametrize("estimator", ["auto", "mc"])
def test_strata_score_their_own_sites_given_the_training_set(estimator):
    case, splits = SmallCase(), [[0, 1, 7], [2, 3]]
    found = case.cv(splits=splits, strata="part", estimator=estimator)
    first = [case.log_score(splits[0], [0, 1]), case.log_score(splits[1])]
    second = case.log_score(splits[0], [7])
    assert found["strata"]["0"]["scores"]["log_score"]["per_split"] == pytest.approx(
        first, abs=0.05
    )
    assert found["strata"]["1"]["scores"]["log_score"]["per_split"] == pytest.approx(
        [second], abs=0.05
    )
    assert found["strata"]["1"]["weight"] == pytest.approx(1 / 6)
    total = (2 / 3 * first[0] + second / 3 + first[1]) / 2
    assert found["stratified"]["log_score"]["estimate"] == pytest.approx(total, abs=0.05)


def test_a_buffer_is_neither_trained_on_nor_scored():
    case = SmallCase()
    near = np.flatnonzero(case.correlations[[0, 7]].max(0) > np.exp(-0.25 / 0.3)).tolist()
    assert len(near) > 2
    found = case.cv(splits=[[0, 7]], buffer=0.25)["scores"]["log_score"]["estimate"]
    assert found == pytest.approx(case.log_score(near, [0, 7]), abs=0.05)


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_standard_errors_cover_the_exact_value():
    case, fixed = SmallCase(), [[0, 5], [1, 9], [2, 3], [4, 11], [6, 7], [8, 10], [0, 6], [3, 9]]
    across = [list(pair) for pair in product(range(6), range(6, 12))]
    exact = {
        "uniform": np.mean([case.log_score(list(pair)) for pair in combinations(range(12), 2)]),
        "stratified prior": np.mean([case.log_score(pair) for pair in across]),
        "stratified total": np.mean(
            [case.log_score(pair, [site]) for pair in across for site in pair]
        ),
        "fixed": np.mean([case.log_score(pair) for pair in fixed]),
    }
    # These scores are skewed: at 32 splits, even exact ones would cover only 92% of the time.
    covered = []
    for seed in range(400):
        options = {"seed": seed, "draws": 250}
        strata = case.cv(strata="part", holdout=2, splits=128, **options)
        found = (
            case.cv(holdout=2, splits=128, **options)["scores"],
            strata["scores"],
            strata["stratified"],
            case.cv(splits=fixed, **options)["scores"],
        )
        errors = zip(found, exact.values(), ("se", "se", "se", "se_mcmc"), strict=True)
        covered.append(
            [abs(f["log_score"]["estimate"] - x) < 1.96 * f["log_score"][se] for f, x, se in errors]
        )
    rates = dict(zip(exact, np.mean(covered, 0).tolist(), strict=True))
    print("coverage", rates)
    assert all(0.9 <= rate <= 0.99 for rate in rates.values()), rates
