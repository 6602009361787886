import numpy as np
import pytest
from scipy.spatial.distance import cdist

import jaxgeo
from jaxgeo.core.spatial.neighbours import earlier_neighbours
from tests.support import data_path


def test_neighbours_are_the_nearest_of_the_earlier_sites():
    points = np.random.default_rng(1).normal(size=(300, 2)) ** 3
    everyone = earlier_neighbours(points, 299)
    rank = (everyone >= 0).sum(1)
    assert sorted(rank) == list(range(300))
    distances = np.where(rank < rank[:, None], cdist(points, points), np.inf)
    expected = np.where(np.arange(5) < rank[:, None], np.argsort(distances)[:, :5], -1)
    np.testing.assert_array_equal(earlier_neighbours(points, 5), expected)


def test_with_every_earlier_site_as_a_neighbour_it_is_the_exact_model():
    options = {"models": "gaussian", "splits": [[0, 2, 10], [5, 7], [20]], "draws": 200}
    exact, vecchia = (
        jaxgeo.cv(data_path("swiss_outliers.csv"), "rainfall", approximation=kind, **options)
        for kind in ("exact", "vecchia:23")
    )
    assert vecchia["models"]["gaussian"]["diagnostics"]["repaired"]
    for score, found in vecchia["models"]["gaussian"]["scores"].items():
        expected = exact["models"]["gaussian"]["scores"][score]["per_split"]
        assert found["per_split"] == pytest.approx(expected, rel=1e-5)


def many_sites(n):
    return dict(zip("xyz", np.random.default_rng(0).random((3, n)), strict=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": "gaussian", "approximation": "exact"}, r"at most [\d,]+ sites.*vecchia"),
        ({"models": "glg"}, r"at most [\d,]+ sites.*gaussian or student-t"),
        ({"models": "glg", "approximation": "vecchia"}, "no Vecchia approximation"),
        ({"models": "gaussian", "holdout": "25%", "splits": 2}, "limit is 1,000.*--holdout"),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
def test_a_job_that_cannot_fit_is_refused(options, message):
    with pytest.raises(jaxgeo.InputError, match=message):
        jaxgeo.cv(many_sites(20_000), "z", **options)


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_north_american_log_score_is_within_a_hundredth_a_site_of_exact():
    data, options = data_path("north_american_rainfall.csv"), {"models": "gaussian", "splits": 200}
    with pytest.warns(jaxgeo.JaxgeoWarning, match="Vecchia"):
        vecchia = jaxgeo.cv(data, "log(precip)", **options)
    exact = jaxgeo.cv(
        data, "log(precip)", approximation="exact", draws=100, estimator="sir", **options
    )
    scores = [
        each["models"]["gaussian"]["scores"]["log_score"]["estimate"] / 20
        for each in (vecchia, exact)
    ]
    print("log score a site, Vecchia and exact:", scores)
    assert scores[0] == pytest.approx(scores[1], abs=0.01)
