"""The commands' default route for counts, against averaging over the prior."""

import numpy as np
import pytest
from scipy.special import softmax

import jaxgeo
from tests.core.models.test_count_models import (
    OPTIONS,
    SPLITS,
    TINY,
    exact_log_score,
    prior_averaging,
)


@pytest.mark.parametrize("name", ["binomial", "negative-binomial"])
def test_cv(name):
    result = jaxgeo.cv(TINY, models=name, splits=SPLITS, scores="crps", **OPTIONS[name])
    found, terms = result["models"][name], prior_averaging(name)[1]
    assert (found["diagnostics"]["sampler"], found["diagnostics"]["unreliable"]) == ("ep", [])
    exact = [exact_log_score(terms, held, held) for held in SPLITS]
    assert found["scores"]["log_score"]["per_split"] == pytest.approx(exact, abs=0.1)


@pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
def test_outliers():
    result = jaxgeo.outliers(TINY, model="binomial", **OPTIONS["binomial"])
    mean, terms = prior_averaging("binomial")
    exact = [-exact_log_score(terms, [row], [row]) for row in range(6)]
    assert result["sites"]["log_cpo"] == pytest.approx(exact, abs=0.1)
    predicted = [softmax(np.delete(terms, row, 1).sum(1)) @ mean[:, row] for row in range(6)]
    assert result["sites"]["predicted"] == pytest.approx(predicted, abs=0.1)
    assert "A tie counts by half" in " ".join(str(result).split())
