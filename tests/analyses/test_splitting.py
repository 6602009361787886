import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from sklearn.model_selection import GridSearchCV, GroupKFold, ShuffleSplit, cross_val_score
from sklearn.neighbors import KNeighborsRegressor

from jaxgeo import InputError, JaxgeoWarning, SpatialSplit
from jaxgeo.analyses.cv.splitting import make_splits
from jaxgeo.dataset.prepare import prepare, prepare_sites

PRIORS = ["uniform", "distance", "stratified", "loo", "kfold", "block", "buffer", "intensity"]
pytestmark = pytest.mark.filterwarnings("error::jaxgeo.JaxgeoWarning")


def survey(n=60, seed=0):
    frame = pd.DataFrame(np.random.default_rng(seed).random((n, 3)), columns=["x", "y", "z"])
    return frame.assign(soil=np.resize(["sand", "clay", "peat"], n))


def lists(sets):
    return [sites.tolist() for sites in sets]


@pytest.fixture(scope="module")
def data():
    return prepare(survey(), "z")


@pytest.fixture
def gappy():
    frame = survey(10)
    frame.loc[[2, 9], "z"] = np.nan
    with pytest.warns(JaxgeoWarning, match="Dropped"):
        return prepare(frame, "z")


@settings(derandomize=True, deadline=None, max_examples=120, database=None)
@given(
    prior=st.sampled_from(PRIORS),
    n=st.integers(40, 90),
    size=st.integers(4, 6),
    buffer=st.sampled_from([None, 0.0, 0.07]),
    decimals=st.sampled_from([1, 9]),
    seed=st.integers(0, 2**32),
)
def test_every_prior_gives_sound_repeatable_splits(prior, n, size, buffer, decimals, seed):
    sites = prepare_sites(survey(n, seed).round(decimals))
    options = {"split_prior": prior, "holdout": size, "splits": 7, "buffer": buffer, "seed": seed}
    with warnings.catch_warnings(action="ignore", category=JaxgeoWarning):
        (splits, resolved), (again, _) = (make_splits(sites, **options) for _ in range(2))
    assert lists(splits.held_out) == lists(again.held_out)
    assert resolved["splits"] == len(splits) >= 7
    for i, held in enumerate(splits.held_out):
        gaps = cdist(sites.points, sites.points[held]).min(axis=1)
        near = np.flatnonzero(gaps <= resolved.get("buffer", -1) * (1 + 1e-9))
        assert splits.buffers[i].tolist() == sorted(set(near) - set(held))
    if prior in ("loo", "kfold", "block"):
        units = np.zeros(n) if splits.units is None else splits.units
        for unit in set(units):
            folds = [splits.held_out[i] for i in np.flatnonzero(units == unit)]
            assert sorted(np.concatenate(folds)) == list(range(n))
    else:
        assert set(map(len, splits.held_out)) == {size}
        assert splits.units.tolist() == list(range(7))


@pytest.mark.parametrize("prior", PRIORS)
def test_memory_is_linear_in_the_sites(prior):
    n = 10_000
    sites = prepare_sites(survey(n))
    options = {} if prior == "loo" else {"splits": 1 if prior == "distance" else 10}
    tracemalloc.start()
    make_splits(sites, split_prior=prior, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n**2 / 5


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {"split_prior": "uniform", "holdout": 6, "splits": 500}),
        ({"holdout": "25%"}, {"holdout": 15}),
        ({"holdout": 0.25}, {"holdout": 15}),
        ({"holdout": " 7"}, {"holdout": 7}),
        ({"holdout": "5,2,1,2"}, {"strata": "quadrants", "holdout_per_stratum": [5, 2, 1, 2]}),
        ({"strata": "Soil"}, {"split_prior": "stratified", "holdout_per_stratum": [2, 2, 2]}),
        ({"strata": "soil", "split_prior": "uniform"}, {"split_prior": "uniform"}),
        ({"folds": 7}, {"split_prior": "kfold", "splits": 105}),
        ({"split_prior": "kfold", "holdout": "20%"}, {"folds": 5}),
        ({"block_size": 0.2}, {"split_prior": "block", "folds": 10}),
        ({"buffer": 0.1}, {"split_prior": "buffer", "buffer_unit": "coordinate units"}),
    ],
)
def test_settings(data, options, expected):
    assert expected.items() <= make_splits(data, **options)[1].items()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"holdout": bad}, "Cannot hold out") for bad in (0, -1, "100%", 2.5, True, "a", "nan")),
        ({"holdout": 59}, "at most 58"),
        ({"holdout": "1,2"}, "2 counts for 4 strata"),
        ({"holdout": [1, 1, 1, 50]}, "Stratum 4 has"),
        ({"holdout": [1, 1, 1, 0.5]}, "whole number"),
        ({"holdout": "1,2", "split_prior": "uniform"}, "needs --split-prior stratified"),
        ({"holdout": 2, "strata": "soil"}, "each of 3 strata"),
        ({"strata": "z"}, "fewer strata"),
        ({"strata": "kmeans"}, "kmeans:4"),
        ({"strata": "kmeans:61"}, "do not form 61"),
        ({"strata": "rock"}, "rock"),
        ({"split_prior": "random"}, "Choose from"),
        ({"splits": 0}, "at least 1"),
        ({"folds": 61}, "leave some empty"),
        ({"block_size": 100}, "smaller --block-size"),
        ({"block_size": 0}, "positive distance"),
        ({"buffer": np.nan}, "positive distance"),
        ({"buffer": 5}, "smaller buffer"),
        ({"splits": [[0]], "splits_file": "a.json"}, "only one"),
        ({"splits_file": "missing.json"}, "Check the path"),
        ({"splits": GroupKFold(3)}, "needs groups"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(InputError, match=message):
        make_splits(data, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split_prior": "loo", "splits": 5}, "--splits does not apply"),
        ({"split_prior": "uniform", "folds": 5}, "--folds does not apply"),
        ({"split_prior": "kfold", "block_size": 1}, "--block-size does not apply"),
        ({"splits": [[0]], "holdout": 3}, "--holdout does not apply"),
        ({"folds": 5, "holdout": 3}, "--holdout does not apply"),
        ({"folds": 5, "splits": 7}, "rounded up to 10"),
        ({"block_size": 0.5}, "folds and not 10"),
        ({"buffer": 1e-6}, "Check its unit"),
    ],
)
def test_options_are_never_ignored_in_silence(data, options, message):
    with pytest.warns(JaxgeoWarning, match=message):
        make_splits(data, **options)


def test_clustered_sites_get_a_suggestion_until_it_is_taken():
    rng = np.random.default_rng(0)
    x, y = rng.normal(rng.random((6, 2)).repeat(15, axis=0), 0.01).T
    sites = prepare_sites({"x": x, "y": y})
    with pytest.warns(JaxgeoWarning, match="clearly clustered.*intensity"):
        make_splits(sites)
    make_splits(sites, split_prior="intensity")


def test_file_rows_keep_their_numbers(gappy, tmp_path):
    (tmp_path / "s.json").write_text("[[3, 0], [2, 8, 9]]", encoding="utf-16")
    with pytest.warns(JaxgeoWarning, match="left out of the splits: 2, 9"):
        splits, _ = make_splits(gappy, splits_file=tmp_path / "s.json")
    assert [gappy.rows[held].tolist() for held in splits.held_out] == [[0, 3], [8]]
    assert splits.units is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[0,", "not valid JSON"),
        ("[0, 1]", "Split 0 is not a list"),
        ('{"a": 1}', "not a list"),
        ("[]", "no splits"),
        ("[[0], []]", "Split 1 holds out no site"),
        ("[[1.5]]", "1.5, which is not a row"),
        ("[[true]]", "True, which is not a row"),
        ("[[10]]", "rows 0 to 9"),
        ("[[-1]]", "rows 0 to 9"),
        ("[[3, 3]]", "row 3 twice"),
        ("[[2]]", "only rows that were dropped"),
    ],
)
def test_bad_files(gappy, tmp_path, text, message):
    (tmp_path / "s.json").write_text(text)
    with pytest.raises(InputError, match=message):
        make_splits(gappy, splits_file=tmp_path / "s.json")


@pytest.mark.parametrize(
    ("strata", "labels"), [("quadrants", [0, 1, 2, 3]), ("kmeans:2", [0, 0, 1, 1])]
)
def test_strata_across_the_date_line(strata, labels):
    sites = prepare_sites({"lon": [175, 175, -175, -175], "lat": [0, 1, 0, 1]})
    assert make_splits(sites, split_prior="loo", strata=strata)[0].strata.labels.tolist() == labels


@pytest.mark.parametrize(("width", "buffered"), [(112, [1]), (222, [1]), (223, [1, 2])])
def test_buffers_are_kilometres_across_the_date_line(width, buffered):
    sites = prepare_sites({"lon": [179.5, -179.5, 177.5, 100, 0], "lat": [0, 0, 0, 5, 9]})
    splits, resolved = make_splits(sites, splits=[[0]], buffer=width)
    assert (lists(splits.buffers), resolved["buffer_unit"]) == ([buffered], "km")


def test_rows_that_a_splitter_omits_become_buffers(data):
    splitter = ShuffleSplit(3, test_size=5, train_size=40, random_state=0)
    splits, _ = make_splits(data, splits=splitter)
    for i, (train, test) in enumerate(splitter.split(data.coords)):
        assert lists([splits.training(i), splits.held_out[i]]) == [sorted(train), sorted(test)]


def test_a_group_splitter_gets_the_strata(data):
    splits, _ = make_splits(data, splits=GroupKFold(3), strata="soil")
    assert [len(set(data.column("soil")[held])) for held in splits.held_out] == [1, 1, 1]


def test_spatial_split_gives_scikit_learn_the_splits_of_cv(data):
    frame, options = survey(), {"folds": 4, "splits": 8, "buffer": 0.05}
    ours, _ = make_splits(data, split_prior="block", **options)
    pairs = [(ours.training(i), held) for i, held in enumerate(ours.held_out)]
    model, features = KNeighborsRegressor(3), frame[["y", "x"]]
    expected = cross_val_score(model, features, frame.z, cv=pairs)
    apart = SpatialSplit("block", coords=data.coords, **options)
    for table, cv in [(features, SpatialSplit("block", **options)), (features.to_numpy(), apart)]:
        assert cross_val_score(model, table, frame.z, cv=cv) == pytest.approx(expected)
    search = GridSearchCV(model, {"n_neighbors": [2, 3]}, cv=apart).fit(features, frame.z)
    assert search.n_splits_ == apart.get_n_splits() == 8


def test_spatial_split_takes_groups_as_strata(data):
    groups = np.arange(60) // 30
    cv = SpatialSplit(strata="groups", holdout=[1, 3], splits=5)
    assert all(
        groups[test].tolist() == [0, 1, 1, 1] for _, test in cv.split(data.coords, None, groups)
    )


def test_spatial_split_refuses_sites_it_cannot_line_up(data):
    with pytest.raises(InputError, match="60 rows and X has 10"):
        SpatialSplit(coords=data.coords).split(np.ones((10, 3)))
    with pytest.raises(InputError, match="needs the sites"):
        SpatialSplit().split(np.ones((10, 3)))
    with pytest.raises(InputError, match="missing in row 60"), pytest.warns(JaxgeoWarning):
        SpatialSplit().split(np.vstack([data.coords, [np.nan, 0]]))


def test_spatial_split_does_not_import_scikit_learn():
    code = "import sys, jaxgeo; jaxgeo.SpatialSplit(); sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
