"""The route for large folds, forced on small ones so that the dense model can check it."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import jaxgeo
from jaxgeo.engine.quadrature import folds

SCORES = ["log_score", "mspe", "interval_score", "mahalanobis"]


def survey(n):
    rng = np.random.default_rng(0)
    sites = rng.random((n, 2))
    sigma = np.exp(-cdist(sites, sites) / 0.2) + 0.1 * np.eye(n)
    z = sites[:, 0] + np.linalg.cholesky(sigma) @ rng.normal(size=n)
    return {"x": sites[:, 0], "y": sites[:, 1], "z": z}


def scores(data, **options):
    found = jaxgeo.cv(data, "z ~ x", models="gaussian", **options)["models"]["gaussian"]
    assert not found["diagnostics"]["unreliable"]
    return {name: np.array(found["scores"][name]["per_split"]) for name in SCORES}


@pytest.mark.long
def test_with_every_neighbour_buffered_folds_are_exact(monkeypatch):
    data, options = survey(40), {"split_prior": "buffer", "buffer": 0.1, "holdout": 4, "splits": 3}
    exact = scores(data, **options)
    monkeypatch.setattr(folds, "MOST_IN_A_BLOCK", 2)
    found = scores(data, approximation="vecchia:39", **options)
    assert found["log_score"] == pytest.approx(exact["log_score"], abs=0.05)
    for name in SCORES[1:]:
        assert found[name] == pytest.approx(exact[name], rel=0.03)


def test_a_scattered_fold_and_a_block_come_close_to_the_dense_model(monkeypatch):
    data = survey(600)
    splits = [list(range(60)), np.argsort(np.hypot(data["x"] - 0.5, data["y"] - 0.5))[:50].tolist()]
    exact = scores(data, splits=splits)
    monkeypatch.setattr(folds, "MOST_IN_A_BLOCK", 20)
    found = scores(data, splits=splits, approximation="vecchia")
    assert found["log_score"] == pytest.approx(exact["log_score"], abs=0.02 * 50)
    for name in SCORES[1:]:
        assert found[name] == pytest.approx(exact[name], rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"estimator": "sir"}, "default --estimator"), ({"scores": "maximum"}, "no joint replicates")],
)
@pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
def test_what_large_folds_cannot_do_is_refused(options, message):
    data = dict(zip("xyz", np.random.default_rng(0).random((3, 5000)), strict=True))
    with pytest.raises(jaxgeo.InputError, match=message):
        jaxgeo.cv(data, "z", models="gaussian", holdout="25%", splits=2, **options)
