"""nndm, knndm and groups, against the definitions written with whole distance matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.linear_model import Ridge
from sklearn.model_selection import GroupKFold, cross_val_score

from jaxgeo import InputError, JaxgeoWarning, SpatialSplit
from jaxgeo.analyses.cv.region import read_region
from jaxgeo.analyses.cv.splitting import make_splits
from jaxgeo.core.errors import collecting_notices
from jaxgeo.core.splits import knndm
from jaxgeo.core.splits.geometry import training_distances
from jaxgeo.dataset.prepare import prepare_sites

pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
MAP = np.mgrid[0:1:30j, 0:1:30j].reshape(2, -1).T
PRIORS = ["uniform", "distance", "stratified", "loo", "kfold", "block", "buffer", "intensity"]


def clustered(n=120, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(rng.random((12, 2))[rng.integers(12, size=n)], 0.02)


def located(points, **columns):
    return prepare_sites({"x": points[:, 0], "y": points[:, 1], **columns})


def gaps_of(pairs, points):
    return np.concatenate([cdist(points[test], points[train]).min(1) for train, test in pairs])


@pytest.mark.parametrize("seed", range(3))
def test_nndm_drops_the_neighbours_that_its_definition_does(seed):
    points = clustered(60, seed)
    wanted, gaps = cdist(MAP, points).min(1), cdist(points, points) + np.diag([np.inf] * 60)
    waiting = set(range(60))
    while waiting:
        nearest = gaps.min(1)
        j = min(waiting, key=lambda site: (nearest[site], site))
        ahead = ((nearest <= nearest[j]).sum() - 1) / 60 >= (wanted <= nearest[j]).mean()
        if ahead and np.isfinite(gaps[j]).sum() > 30:
            gaps[j, gaps[j].argmin()] = np.inf
        else:
            waiting.remove(j)
    found = [(a.tolist(), b.tolist()) for a, b in SpatialSplit("nndm", at=MAP).split(points)]
    assert found == [(np.flatnonzero(np.isfinite(row)).tolist(), [j]) for j, row in enumerate(gaps)]


@pytest.mark.parametrize(("prior", "n"), [("nndm", 120), ("knndm", 120), ("nndm", 2500)])
def test_matched_splits_test_the_distances_of_the_map(prior, n):
    points = clustered(n)
    wanted = cdist(MAP, points).min(1)
    found = gaps_of(SpatialSplit(prior, at=MAP).split(points), points)
    assert len(found) == (n if n < 2000 else 500)
    assert stats.wasserstein_distance(found, wanted) < 0.35 * wanted.mean()
    assert knndm.wasserstein(found, wanted) == pytest.approx(
        stats.wasserstein_distance(found, wanted)
    )


def test_knndm_of_more_sites_than_its_tree_holds(monkeypatch):
    points = clustered(600)
    wanted, gaps = cdist(MAP, points).min(1), []
    for most in (600, 100):
        monkeypatch.setattr(knndm, "_MOST_IN_TREE", most)
        monkeypatch.setattr(knndm, "_MOST_LISTED", most // 10)
        pairs = list(SpatialSplit("knndm", at=MAP, folds=5).split(points))
        assert sorted(np.concatenate([test for _, test in pairs])) == list(range(600))
        assert max(len(test) for _, test in pairs) <= 300
        gaps.append(stats.wasserstein_distance(gaps_of(pairs, points), wanted))
    assert gaps[1] < 1.5 * gaps[0]


def test_sites_spread_like_the_map_keep_plain_splits():
    points = MAP[::7] + 0.01
    folds = [test for _, test in SpatialSplit("knndm", at=MAP).split(points)]
    assert np.ptp([len(fold) for fold in folds]) <= 1
    assert {len(a) for a, _ in SpatialSplit("nndm", at=MAP).split(points)} == {len(points) - 1}


def test_a_window_on_the_globe_is_weighted_by_area():
    sites = prepare_sites({"lon": [0.0, 120, -120], "lat": [90.0, 89.99, 89.99]})
    # Half of a hemisphere lies within 60 degrees of its pole.
    with pytest.warns(JaxgeoWarning, match="far outside"):
        found = read_region(sites, None, "-180,180,0,90").distances
    assert np.median(found) == pytest.approx(6371 * np.pi / 3, rel=0.03)


@pytest.mark.parametrize("options", [{"split_prior": "block"}, {"buffer": 0.1, "holdout": 2}])
def test_training_distances(options):
    points = clustered()
    splits = make_splits(located(points), splits=10, **options)[0]
    pairs = [(splits.training(i), held) for i, held in enumerate(splits.held_out)]
    np.testing.assert_allclose(training_distances(splits, points, None), gaps_of(pairs, points))


def test_short_distances_are_reported_with_the_flag():
    with pytest.warns(JaxgeoWarning, match="flatter the map. --split-prior nndm"):
        SpatialSplit("uniform", window="0,1,0,1", splits=20).split(clustered())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split_prior": "nndm"}, "--at FILE"),
        ({"split_prior": "knndm", "at": MAP, "window": "hull"}, "only one"),
        ({"split_prior": "knndm", "at": {"a": [1.0]}}, "need the data's coordinates"),
        ({"groups": "few"}, "only 2 groups"),
        ({"groups": "many", "holdout": 30}, "each group counts as one site"),
        ({"groups": ["few"]}, "name of a column"),
    ],
)
def test_bad_options(options, message):
    table = pd.DataFrame(clustered(), columns=["x", "y"])
    with pytest.raises(InputError, match=message):
        SpatialSplit(**options).split(table.assign(few=table.index % 2, many=table.index % 20))


@pytest.mark.parametrize("rule", ["site", "plot"])
@pytest.mark.parametrize("prior", [*PRIORS, "nndm", "knndm"])
def test_no_prior_parts_a_group(prior, rule):
    place = np.random.default_rng(0).permutation(np.r_[0:60, 0:40, 0:10])
    sites = located(clustered(60)[place], plot=place // 2)
    labels, region = place // (1 + (rule == "plot")), read_region(sites, MAP, None)
    splits = make_splits(sites, split_prior=prior, groups=rule, splits=10, region=region)[0]
    for held in splits.held_out:
        assert held.tolist() == np.flatnonzero(np.isin(labels, labels[held])).tolist()


def test_twins_are_reported_until_they_are_held_out_together():
    points = np.random.default_rng(0).random((20, 2)).repeat(3, axis=0)
    sites = located(points)
    with pytest.warns(JaxgeoWarning, match="60 rows share.*twins.*--groups site"):
        make_splits(sites)
    with collecting_notices() as notices:
        make_splits(sites, splits=np.arange(60).reshape(20, 3))
        make_splits(sites, groups="site")
    assert not notices
    for held in make_splits(sites, splits=GroupKFold(4), groups="site")[0].held_out:
        assert set(np.bincount(held // 3)) == {0, 3}
    with pytest.warns(JaxgeoWarning, match="part of a group"):
        splits = make_splits(sites, splits=[[0, 4]], groups="site")[0]
    assert splits.buffers[0].tolist() == [1, 2, 3, 5]


def test_folds_share_out_each_stratum():
    table = pd.DataFrame(MAP[::15], columns=["x", "y"]).assign(zone=["marsh"] * 5 + ["field"] * 55)
    pairs = SpatialSplit("kfold", folds=5, splits=10, strata="zone").split(table)
    assert [((test < 5).sum(), len(test)) for _, test in pairs] == [(1, 12)] * 10


def test_groups_arrive_by_metadata_routing():
    points, labels = MAP[::15], np.arange(60) // 6
    options = {"X": points, "y": np.sin(9 * points[:, 0])}
    options["cv"] = SpatialSplit("loo", groups="groups")
    plain = cross_val_score(Ridge(), groups=labels, **options)
    with config_context(enable_metadata_routing=True):
        routed = cross_val_score(Ridge(), params={"groups": labels}, **options)
    assert len(plain) == 10
    assert routed.tolist() == plain.tolist()
