from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

import jaxgeo
from jaxgeo import krige

pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.random((30, 3)), columns=["x", "y", "w"])
DATA["z"] = np.exp(2 * DATA.w + np.sin(4 * DATA.x) + 0.2 * RNG.normal(size=30))
AT = pd.DataFrame(RNG.random((6, 3)), columns=["x", "y", "w"])
FIX = {"sill": 0.5, "range": 0.3, "nugget": 0.1}


def with_weights(weights, response, formulas):
    """A verdict on Gaussian models of these formulas, made without the cost of scoring them."""
    result = jaxgeo.cv(DATA, "z", models="idw", splits=2)
    models = {
        f: {"model": "gaussian", "correlation": "exponential", "formula": f} for f in formulas
    }
    ranks = [
        {"model": f, "weight": w, "worse": True} for f, w in zip(formulas, weights, strict=True)
    ]
    settings = result["settings"] | {"response": response, "rank_by": "log_score"}
    settings |= {"fix": FIX | {"df": 4.0}}
    changes = {"models": models, "comparison": ranks, "settings": settings}
    return replace(result, _document=result._document | changes)


def alone(formula):
    return jaxgeo.krige(DATA, formula, at=AT, method="ml", fix=FIX, exceed=4).to_frame()


def test_the_winner_is_mapped_with_the_options_that_it_won_with():
    verdict = with_weights([0.4, 0.6], "z", ["log(z) ~ w", "z ~ 1"])
    found = krige(DATA, cv=verdict, at=AT, method="ml", exceed=4)
    pd.testing.assert_frame_equal(found.to_frame(), alone("log(z) ~ w"))
    moved = krige(DATA.assign(x=DATA.x + 1), cv=verdict, at=AT, method="ml")
    assert (found["notices"], "not the sites" in moved["notices"][-1]) == ([], True)


@pytest.mark.parametrize("second", ["z ~ w", "log(z) ~ 1"])
def test_a_stack_is_the_mixture_of_its_models(second, tmp_path):
    verdict = with_weights([0.7, 0.3, 0.0], "z", ["log(z) ~ w", second, "sqrt(z) ~ 1"])
    result = krige(DATA, cv=verdict, stack=True, at=AT, method="ml", exceed=4)
    found, prefix = result.to_frame(), "original_" * second.startswith("log")
    a, b = (alone(formula) for formula in ("log(z) ~ w", second))
    first = stats.lognorm(a.variance**0.5, scale=np.exp(a["mean"]))
    other = stats.norm(b["mean"], b.variance**0.5)
    other = stats.lognorm(other.std(), scale=np.exp(other.mean())) if prefix else other
    for column, level in (("q0.025", 0.025), ("median", 0.5), ("q0.975", 0.975)):
        q = found[prefix + column]
        np.testing.assert_allclose(0.7 * first.cdf(q) + 0.3 * other.cdf(q), level, atol=1e-6)
    mean, square = (0.7 * first.moment(k) + 0.3 * other.moment(k) for k in (1, 2))
    np.testing.assert_allclose(found[prefix + "mean"], mean)
    np.testing.assert_allclose(found[prefix + "variance"], square - mean**2)
    np.testing.assert_allclose(found.p_above_4, 0.7 * first.sf(4) + 0.3 * other.sf(4))
    result.save(tmp_path)
    assert "Stacked prediction" in str(jaxgeo.load(tmp_path))


def test_point_candidates_are_mapped_from_a_saved_result(tmp_path):
    models = ["idw", "mean", LinearRegression()]
    verdict = jaxgeo.cv(DATA, "log(z) ~ w", models=models, folds=5, splits=5)
    verdict.save(tmp_path)
    result, idw = krige(DATA, cv=tmp_path, at=AT), jaxgeo.krige(DATA, "log(z)", at=AT, method="idw")
    assert "chose LinearRegression, which krige cannot map. Using idw" in result["notices"][0]
    pd.testing.assert_frame_equal(result.to_frame(), idw.to_frame())
    for each in verdict["comparison"]:
        each["weight"] = {"idw": 0.6, "mean": 0.2}.get(each["model"], 0.2)
    mixed = krige(DATA, cv=verdict, stack=True, at=AT).to_frame()
    expected = 0.75 * idw.to_frame()["mean"] + 0.25 * np.log(DATA.z).mean()
    np.testing.assert_allclose(mixed.original_value, np.exp(expected))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": None, "stack": True}, "Name it with --cv"),
        ({"cv": DATA}, "takes a result of jaxgeo cv"),
        ({"formula": "z"}, "chooses the formula"),
        ({"exceed": "3"}, "no distribution"),
        ({"exceed": 0}, "no distribution"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(jaxgeo.InputError, match=message):
        krige(DATA, **{"cv": jaxgeo.cv(DATA, "z", models="idw", splits=2)} | options)
