import numpy as np
import pandas as pd
import pytest

from jaxgeo.core.splits.clustering import clearly_clustered
from tests.support import data_path

REGIONS = {
    "square": lambda x, y: x < 2,
    "L": lambda x, y: (x < 0.25) | (y < 0.25),
    "ring": lambda x, y: np.abs(np.hypot(x - 0.5, y - 0.5) - 0.4) < 0.1,
    "strip": lambda x, y: np.abs(x - y) < 0.02,
}


def share_flagged(draw):
    rng = np.random.default_rng(0)
    return np.mean([clearly_clustered(draw(rng)) for _ in range(40)])


@pytest.mark.parametrize("n", [60, 300])
@pytest.mark.parametrize("region", REGIONS)
def test_quiet_on_uniform_sites_in_any_region(region, n):
    def draw(rng):
        points = rng.random((40 * n, 2))
        return points[REGIONS[region](*points.T)][:n]

    assert share_flagged(draw) <= 0.05


def test_flags_tight_clusters():
    assert share_flagged(lambda rng: rng.normal(rng.random((8, 2)).repeat(12, 0), 0.02)) >= 0.95


def test_flags_a_hot_spot_in_a_sparse_survey():
    def draw(rng):
        return np.vstack([rng.random((70, 2)), rng.normal(0.5, 0.04, (70, 2))])

    assert share_flagged(draw) >= 0.95


@pytest.mark.parametrize("name", ["redwood", "cells", "japanesepines", "meuse", "swiss_rainfall"])
def test_real_patterns(name):
    points = pd.read_csv(data_path(f"{name}.csv"))[["x", "y"]].to_numpy(float)
    assert clearly_clustered(points) == (name == "redwood")


def test_a_transect_is_not_clustered():
    assert not clearly_clustered(np.random.default_rng(0).random((50, 1)) * [1, 0])
