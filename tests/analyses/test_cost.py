import pytest

import jaxgeo
from jaxgeo.runtime.timing import Compilations
from tests.support import data_path


def test_overlapping_compilations_count_once():
    spans = Compilations([(1.0, 4.0), (2.0, 3.0), (3.5, 5.0), (7.0, 8.0)])
    assert (spans.seconds(), spans.seconds(since=4.5)) == (5.0, 1.5)


def test_cost_compares_the_estimators_on_the_same_splits(tmp_path):
    options = {"models": "gaussian,student-t", "priors": "paper", "fix": {"nugget": 400, "df": 3}}
    result = jaxgeo.cost(
        data_path("swiss_rainfall.csv"), "rainfall", splits=30, mc_splits=3, **options
    )
    for model in result["models"].values():
        assert list(model) == ["mc", "sir", "auto", "quadrature"]
        assert 0 < model["auto"]["largest_gap"] < 0.15
        assert model["sir"]["speed_up"] == pytest.approx(
            model["mc"]["seconds"] / model["sir"]["seconds"]
        )
    result.save(tmp_path)
    assert "mc refitted 3 splits" in str(jaxgeo.load(tmp_path))
