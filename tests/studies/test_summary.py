import tomllib

import numpy as np
import pytest
from scipy import stats

from jaxgeo.studies.config import read_config
from jaxgeo.studies.design import Design
from jaxgeo.studies.measures import Measure, measures_of
from jaxgeo.studies.summary import Entry, Summary
from tests.study_support import TINY


def entry(estimator, values, splits, holdout=1):
    labels = {"scenario": "field", "analysis": "cv", "estimator": estimator, "holdout": holdout}
    measure = Measure(
        "gaussian", "log_score", "", np.mean(values), per_split=dict(enumerate(values))
    )
    return Entry(labels, labels, splits, measure, {})


@pytest.fixture
def summary():
    changes = {"analyses.estimator": ["mc", "sir"], "analyses.holdout": [1, 2]}
    return Summary(
        Design.of(read_config(tomllib.loads(TINY), changes | {"contrasts.estimator": "mc"}))
    )


def test_contrasts_pair_by_data_set_and_by_the_splits_that_cells_share(summary):
    mc, sir = np.random.default_rng(0).normal(size=(2, 7, 5))
    splits = [[row] for row in range(5)]
    for ours, theirs in zip(sir, mc, strict=True):
        unrelated = entry("mc", theirs + 9, splits, holdout=2)
        summary.add([entry("sir", ours, splits), unrelated, entry("mc", theirs[:3], splits[:3])])
    (contrast,) = summary.contrasts()
    gaps = (sir - mc)[:, :3]
    assert contrast["replicates"] == 7
    assert contrast["difference"] == pytest.approx(gaps.mean())
    assert contrast["se"] == pytest.approx(stats.sem(gaps.mean(1)))
    assert contrast["mean_gap"] == pytest.approx(np.abs(gaps.mean(1)).mean())
    assert contrast["replicates_lower"] == pytest.approx((gaps.mean(1) < 0).mean())
    assert contrast["splits_lower"] == pytest.approx((gaps < 0).mean())
    means = next(summary.means())
    assert (means["mean"], means["se"]) == pytest.approx((sir.mean(), stats.sem(sir.mean(1))))


def test_a_key_that_only_tells_analyses_apart_can_be_contrasted():
    more = '[analyses.b]\nmodels = "gaussian"\nestimator = "mc"\n[contrasts]\nestimator = "mc"'
    design = Design.of(read_config(tomllib.loads(TINY + more), None))
    summary = Summary(design)
    summary.add([
        Entry(cell.labels(), cell.labels(varied_only=True), [], Measure("", "mspe", "", value), {})
        for cell, value in zip(next(design.data_sets()), [5, 3], strict=True)
    ])  # fmt: skip
    (row,) = summary.contrasts()
    assert (row["analysis"], row["estimator"], row["difference"]) == ("cv less b", "sir", 2)


def test_analyses_with_different_lists_are_not_paired_on_a_key_that_neither_lists(summary):
    listed = {"analysis": "a", "strata": "kmeans:2"}
    stratified = entry("sir", [5], [[0]])
    stratified = stratified._replace(labels=stratified.labels | listed, varied=listed)
    summary.add([stratified, entry("mc", [1], [[0]])._replace(varied={"analysis": "cv"})])
    assert list(summary.contrasts()) == []


def test_cells_with_different_splits_are_contrasted_as_wholes(summary):
    summary.add([entry("sir", [1, 2, 6], [[0], [1], [2]]), entry("mc", [1, 3], [[0], [2]])])
    (contrast,) = summary.contrasts()
    assert (contrast["difference"], contrast["se"], contrast["splits_lower"]) == (1, None, None)


def test_a_single_value_is_not_paired_with_other_values_of_a_list(summary):
    single = entry("sir", [5], [[0]], holdout=2)._replace(varied={"estimator": "sir"})
    summary.add([single, entry("mc", [1], [[0]], holdout=1), entry("mc", [3], [[0]], holdout=2)])
    assert [(row["holdout"], row["difference"]) for row in summary.contrasts()] == [(2, 2)]


def test_flagged_sites_are_counted_against_the_planted_ones():
    sites = {
        "row": [0, 1, 2, 3],
        "flagged": [True, False, True, False],
        "p_outlier": [0.9, 0.02, 0.01, 0],
        "savage_dickey": [None] * 4,
    }
    result = {"command": "outliers", "settings": {"model": "gaussian"}, "sites": sites}
    found = {
        (m.measure, m.part): m.estimate for m in measures_of({"result": result, "planted": [0, 1]})
    }
    assert found == {
        ("flagged", ""): 2, ("false_alarms", ""): 1, ("found", ""): 0.5, ("found_all", ""): 0,
        ("flagged", "p_outlier"): 2, ("false_alarms", "p_outlier"): 0,
        ("found", "p_outlier"): 1, ("found_all", "p_outlier"): 1,
    }  # fmt: skip
