import runpy
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

import jaxgeo
from jaxgeo.cli.main import jaxgeo as cli
from jaxgeo.core.models.parameters import PARAMETERS
from jaxgeo.core.models.registry import MODELS
from jaxgeo.core.spatial.correlation import FAMILIES

TABLE = {"x": [0, 0.1, 0.5, 0.9, 1, 0.3], "y": [0, 0.1, 0.4, 0.8, 0.2, 0.9]}
TIMES, SPLITS = np.array([6.1, 4.9, 1.2, 0.5, 2.4, 0.8]), [[0, 3], [2], [1, 4]]


@pytest.fixture(autouse=True)
def extended():
    with patch.dict(MODELS), patch.dict(PARAMETERS), patch.dict(FAMILIES):
        for file in (Path(__file__).parent / "extension").glob("*.py"):
            runpy.run_path(str(file))
        yield


def test_a_likelihood_and_a_correlation_of_one_file_each_serve_in_cv():
    rng, points, count = np.random.default_rng(0), np.c_[TABLE["x"], TABLE["y"]], 300_000
    matrix = 0.8 * (1 + (cdist(points, points) / 0.5) ** 2) ** -2 + 0.05 * np.eye(6)
    eta = rng.multivariate_normal(np.zeros(6), matrix + 2.5**2, count)
    ageing = 2 * rng.lognormal(0, 0.3, (count, 1))
    terms = stats.weibull_min.logpdf(TIMES, ageing, scale=TIMES.mean() * np.exp(eta))
    exact = [logsumexp(np.delete(terms, v, 1).sum(1)) - logsumexp(terms.sum(1)) for v in SPLITS]
    result = jaxgeo.cv(
        {**TABLE, "time": TIMES}, "time", models="weibull", correlation="rational", splits=SPLITS,
        fix={"sill": 0.8, "range": 0.5, "nugget": 0.05}, scores="crps", estimator="sir",
    )  # fmt: skip
    found = result["models"]["weibull"]["scores"]["log_score"]["per_split"]
    assert found == pytest.approx(exact, abs=0.12)


def test_the_help_lists_what_is_registered():
    assert "independent-weibull" in "".join(
        CliRunner().invoke(cli, ["fit", "--help"]).output.split()
    )
