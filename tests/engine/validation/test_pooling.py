"""Repairs that splits share, against quadrature and closed forms."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.special import logsumexp

import jaxgeo
from jaxgeo.analyses.common.posterior import Bayes, build_model
from jaxgeo.core.estimators.reducer import Reduction
from jaxgeo.core.estimators.reliability import log_score_errors
from jaxgeo.core.models.interface import Split
from jaxgeo.core.random import Streams
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.core.splits.splits import Splits
from jaxgeo.dataset.prepare import prepare
from jaxgeo.engine.sampling.chains import Sampling
from jaxgeo.engine.validation import estimators, ladders, repair
from jaxgeo.engine.validation.influential_rows import RowAssociation
from jaxgeo.engine.validation.refit import Refitter
from jaxgeo.engine.validation.scored_sets import ScoredSets
from tests.support import data_path, reference

CASES = reference("exact_cv")
TABLE = np.loadtxt(data_path("swiss_outliers.csv"), delimiter=",", skiprows=1)
RAISED_ROW = 7
OPTIONS = {"priors": "paper", "fix": {"nugget": 400}}


def random_splits(count, n=24, size=3):
    rng = np.random.default_rng(0)
    return [sorted(rng.choice(n, size, replace=False).tolist()) for _ in range(count)]


def sites(raised=0):
    table = TABLE.copy()
    table[RAISED_ROW, 2] += raised
    return dict(zip("xyz", table.T, strict=True))


@cache
def log_evidence(left_out, raised=0):
    """Of the Gaussian model, over a grid of sills and ranges, up to a constant."""
    rows = np.delete(np.arange(len(TABLE)), left_out)
    points, y = TABLE[rows, :2], sites(raised)["z"][rows]
    sill, ranges = np.geomspace(1e1, 1e12, 300)[:, None], np.geomspace(1e1, 2e6, 70)
    values, vectors = np.linalg.eigh(np.exp(-cdist(points, points) / ranges[:, None, None]))
    variances, ones, y = sill[..., None] * values + 400, vectors.sum(1), y @ vectors
    precision = 1e-4 + (ones**2 / variances).sum(-1)
    terms = (np.log(2 * np.pi * variances) + y**2 / variances).sum(-1) + np.log(precision)
    terms -= (ones * y / variances).sum(-1) ** 2 / precision
    log_prior = np.log(ranges) - 2.3 * ranges / np.median(pdist(TABLE[:, :2]))
    return logsumexp(log_prior - 0.1 * np.log(sill) - 0.1 / sill - terms / 2)


def exact_scores(result, raised=0):
    buffers = result.to_dict().get("buffers") or [[]] * len(result["splits"])
    return np.array(
        [
            log_evidence((*held, *buffer), raised) - log_evidence(tuple(buffer), raised)
            for held, buffer in zip(result["splits"], buffers, strict=True)
        ]
    )


@pytest.fixture
def fits(monkeypatch):
    """The rows that each shared fit ignored, and the splits that needed a fit of their own."""
    seen = {"shared": [], "own": []}
    monkeypatch.setattr(estimators, "integrates", lambda *_: False)
    pool, refit = repair.reweight_pooled, Refitter.run
    monkeypatch.setattr(
        repair, "reweight_pooled", lambda *a: seen["shared"].append(sorted(a[1])) or pool(*a)
    )
    monkeypatch.setattr(Refitter, "run", lambda *a: seen["own"].extend(a[1]) or refit(*a))
    return seen


def assert_shared_and_right(model, exact, fits):
    repaired = model["diagnostics"]["repaired"]
    assert model["diagnostics"]["unreliable"] == []
    assert 0 < len(fits["shared"]) + len(fits["own"]) < len(repaired) / 2
    assert model["scores"]["log_score"]["per_split"] == pytest.approx(exact, abs=0.2)


@pytest.mark.parametrize(
    ("raised", "options"),
    [
        (0, {}),
        (3e4, {}),
        pytest.param(0, {"sampler": "nuts"}, marks=pytest.mark.long),
        pytest.param(3e3, {"approximation": "vecchia:23"}, marks=pytest.mark.long),
    ],
    ids=str,
)
def test_splits_that_hold_out_the_same_outliers_share_a_fit(raised, options, fits):
    splits = random_splits(160)
    result = jaxgeo.cv(sites(raised), "z", models="gaussian", splits=splits, **OPTIONS, **options)
    assert_shared_and_right(result["models"]["gaussian"], exact_scores(result, raised), fits)


def test_an_outlier_may_be_in_the_buffer(fits):
    options = {"splits": random_splits(160, size=2), "buffer": 3.3e4, **OPTIONS}
    result = jaxgeo.cv(sites(3e3), "z", models="gaussian", **options)
    assert any(RAISED_ROW in buffer for buffer in result["buffers"])
    assert_shared_and_right(result["models"]["gaussian"], exact_scores(result, 3e3), fits)


def test_the_other_scores_are_mended_too(fits):
    case = CASES["swiss_outliers_gaussian"]
    splits = case["splits"] + random_splits(400)
    model = jaxgeo.cv(sites(), "z", models="gaussian", splits=splits, **OPTIONS)["models"]
    assert 0 in set(model["gaussian"]["diagnostics"]["repaired"]) - set(fits["own"])
    for score in ("mspe", "interval_score", "mahalanobis"):
        found = model["gaussian"]["scores"][score]["per_split"][:8]
        assert found == pytest.approx(case["per_split"][score], rel=0.03)


def test_a_shared_fit_counts_once_toward_the_limit(fits):
    options = {"splits": random_splits(160), "max_repairs": 1, **OPTIONS}
    with pytest.warns(jaxgeo.JaxgeoWarning, match="raise --max-repairs"):
        model = jaxgeo.cv(sites(3e4), "z", models="gaussian", **options)["models"]["gaussian"]
    assert (len(fits["shared"]), fits["own"]) == (1, [])
    assert len(model["diagnostics"]["repaired"]) > 10


def glg_job():
    case = CASES["swiss_outliers_glg"]
    dataset, bayes = prepare(sites(), "z"), Bayes.of(24, ["glg"], priors="paper")
    model, _ = build_model("glg", dataset, Correlation(), OPTIONS["fix"], bayes)
    sets = ScoredSets.of(Splits.unbuffered(24, np.array(case["splits"])))
    job = Refitter(
        model, sets, sets.slots, sets.request(), Reduction((), 40), Sampling(), Streams(0), 24
    )
    job.tempered = repair.tempered_chains(job, sets.alpha, "tempered"), sets.alpha
    return job


def test_glg_is_right_from_pooled_draws():
    exact = CASES["swiss_outliers_glg"]["per_split"]
    found, _ = repair.reweight_pooled(glg_job(), [0, 2], np.arange(8))
    errors = np.hypot(log_score_errors(found), exact["log_score_error"])
    assert (np.abs(found.values[:, 0] - exact["log_score"]) < 4 * errors).all()
    assert errors.max() < 0.15


def test_glg_is_right_by_a_ladder_that_splits_with_the_same_outlier_share(monkeypatch):
    monkeypatch.setattr(ladders, "from_weights", lambda *_: None)
    monkeypatch.setattr(ladders, "_GROSS_MISS", 3.0)
    job, exact = glg_job(), CASES["swiss_outliers_glg"]["per_split"]
    job.always_bridge, job.sampling = True, Sampling(chains=2)
    found = job.run([0, 1, 2], [400], "refitting")
    assert list(job.outlying) == [(0, 2)]
    for split, one in found.items():
        error = np.hypot(one.error, exact["log_score_error"][split])
        assert one.outcomes.values[0, 0] == pytest.approx(exact["log_score"][split], abs=4 * error)
        assert error < 0.15
    shared = job.outlying[0, 2]
    job.run([0, 1, 2], [400], "refitting")
    assert job.outlying[0, 2] is shared


def evidence(doubted, count=1000):
    rows = np.array(random_splits(count, n=100, size=10))
    used = np.ones_like(rows, bool)
    suspects = [index for index, held in enumerate(rows) if doubted(index, set(held))]
    return RowAssociation.of(Split(rows, used, used), suspects, 3)


def test_influential_rows_that_act_alone_are_taken_one_at_a_time():
    found = evidence(lambda _, held: held & {7, 40})
    assert found.together() in ([7], [40])
    assert set(found.likely()[:2]) == {7, 40}


def test_influential_rows_that_act_together_are_taken_together():
    assert sorted(evidence(lambda _, held: held >= {7, 40}).together()) == [7, 40]


@pytest.mark.parametrize("every", [1, 20, 400])
def test_no_row_is_blamed_for_doubts_that_fall_anywhere(every):
    found = evidence(lambda index, _: index % every == 0)
    assert found.together() == found.likely() == []
