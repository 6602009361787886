import numpy as np
import pytest

import jaxgeo
from jaxgeo.analyses.pattern.covariates import areas_stood_for
from jaxgeo.dataset.prepare import prepare_sites

X, Y = (np.indices((50, 50)).reshape(2, -1) + 0.5) / 50
GRID = {"x": X, "y": Y, "height": 1000 + X, "soil": np.where(Y < 0.2, "clay", "sand")}
POINTS = jaxgeo.simulate_pattern("poisson", intensity=lambda x, y: 100 * np.exp(2 * x))


def fitted(trend, covariates=GRID, points=POINTS):
    options = {"window": (0, 1, 0, 1), "envelope": 0, "bandwidth": 0.1}
    return jaxgeo.pattern(points, trend=trend, covariates=covariates, **options)


def test_classes_get_their_counts_over_their_areas(tmp_path):
    result, clay = fitted("~ soil"), (POINTS.y < 0.2).to_numpy()
    counts = np.array([clay.sum(), (~clay).sum()])
    rates = counts / [0.2, 0.8]
    assert result["trend"]["coefficients"] == pytest.approx(np.log([rates[0], rates[1] / rates[0]]))
    assert result["trend"]["se"] == pytest.approx(np.sqrt(np.cumsum(1 / counts)))
    result.save(tmp_path / "fit")
    weights = areas_stood_for(prepare_sites(POINTS[::-2]), tmp_path / "fit")
    assert weights == pytest.approx(1 / np.where(clay, *rates)[::-2])


def test_a_smooth_covariate_finds_the_planted_slope():
    trend = fitted("~ height")["trend"]
    assert trend["terms"] == ["Intercept", "height"]
    assert abs(trend["coefficients"][1] - 2) < 3 * trend["se"][1] < 0.7
    assert trend["p_value"] < 1e-10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("~ height", None), "needs --covariates"),
        (("linear",), "needs a formula"),
        (("~ depth",), "depth"),
        (("~ height + x",), "repeat each other"),
        (("~ soil", GRID, POINTS[POINTS.y > 0.2]), "holds no points"),
        (("~ height", {name: a[X < 0.5] for name, a in GRID.items()}), "of the window is further"),
    ],
)
def test_bad_covariates_are_explained(arguments, message):
    with pytest.raises(jaxgeo.InputError, match=message):
        fitted(*arguments)


def test_weights_need_a_trend_fitted_to_the_same_sites():
    with pytest.raises(jaxgeo.InputError, match="with a --trend"):
        areas_stood_for(prepare_sites(POINTS), fitted(None, None))
    with pytest.raises(jaxgeo.InputError, match="has no point at"):
        areas_stood_for(prepare_sites(POINTS), fitted("linear", None, POINTS[1:]))


def test_cv_holds_out_sites_by_one_over_the_fitted_intensity(tmp_path):
    """A class then gets its share of the area, whatever its share of the sites."""
    points = POINTS.query("y < 0.2 or index % 4 == 0").reset_index(drop=True)
    points["z"], clay = np.sin(9 * points.x), (points.y < 0.2).to_numpy()
    assert clay.mean() > 0.4
    (result := fitted("~ soil", points=points)).save(tmp_path / "fit")
    options = {"holdout": 4, "splits": 2000}
    found = jaxgeo.cv(points, "z", models="mean", intensity=tmp_path / "fit", **options)
    assert found["settings"]["split_prior"] == "intensity"
    assert clay[found["splits"]].mean() == pytest.approx(0.2, abs=4 * (0.2 * 0.8 / 8000) ** 0.5)
    splitter = jaxgeo.SpatialSplit(intensity=result, **options)
    assert [held.tolist() for _, held in splitter.split(points)] == found["splits"]


def test_a_group_stands_for_the_area_of_all_its_sites():
    points = POINTS[:40].assign(plot=np.r_[[0] * 10, 1:31])
    flat = fitted("constant", None, points)
    splitter = jaxgeo.SpatialSplit(intensity=flat, groups="plot", holdout=1, splits=2000)
    share = np.mean([len(held) == 10 for _, held in splitter.split(points)])
    assert share == pytest.approx(10 / 40, abs=4 * (0.25 * 0.75 / 2000) ** 0.5)


def test_another_prior_says_that_it_ignores_the_intensity():
    with pytest.warns(jaxgeo.JaxgeoWarning, match="--intensity does not apply to the kfold"):
        jaxgeo.SpatialSplit("kfold", intensity=fitted("linear", None)).get_n_splits(POINTS)
