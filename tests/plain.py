"""The models again in SciPy, refactorising for every split: the fast path's yardstick."""

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

from jaxgeo.core.models.build import make_covariance, make_model
from jaxgeo.core.spatial.correlation import Correlation
from tests.calibration import unit_scales

N = 14
_rng = np.random.default_rng(0)
POINTS = _rng.random((N, 2))
DESIGN = np.c_[np.ones(N), _rng.normal(size=N)]
Y = _rng.normal(size=N)


def small_model(name, neighbours=None, fixed=None, y=Y):
    covariance = make_covariance(POINTS, Correlation(), unit_scales(2), neighbours)
    return make_model(name, y, DESIGN, covariance, unit_scales(2), fixed=fixed)


def random_params(rng, name):
    params = {key: np.float64(rng.lognormal(-0.7, 0.6)) for key in ("sill", "range", "nugget")}
    params["beta"] = rng.normal(0, 0.3, 2)
    if name == "student-t":
        params["df"] = np.float64(rng.lognormal(1.5, 1))
    if name == "glg":
        params |= {"mixing": np.float64(0.4), "log_delta": rng.normal(0, 0.5, N)}
    return params


def correlations(params):
    return np.exp(-cdist(POINTS, POINTS) / params["range"])


def covariance(params):
    root = np.exp(-params.get("log_delta", np.zeros(N)) / 2)
    return params["sill"] * np.outer(root, root) * correlations(params) + params["nugget"] * np.eye(
        N
    )


def log_likelihood(params, rows, y=Y):
    mean, matrix = (DESIGN @ params["beta"])[rows], covariance(params)[np.ix_(rows, rows)]
    if "df" in params:
        return stats.multivariate_t(mean, matrix, params["df"]).logpdf(y[rows])
    return stats.multivariate_normal(mean, matrix).logpdf(y[rows])


def condition(matrix, residual, train, scored):
    weights = np.linalg.solve(matrix[np.ix_(train, train)], matrix[np.ix_(train, scored)])
    spread = matrix[np.ix_(scored, scored)] - matrix[np.ix_(scored, train)] @ weights
    return residual[train] @ weights, spread


def predictive(params, train, scored):
    """The error of the mean, the scale matrix, and the degrees of freedom."""
    matrix, residual = covariance(params), Y - DESIGN @ params["beta"]
    mean, spread = condition(matrix, residual, train, scored)
    if "df" not in params:
        return mean - residual[scored], spread, np.inf
    quadratic = residual[train] @ np.linalg.solve(matrix[np.ix_(train, train)], residual[train])
    df = params["df"] + len(train)
    return mean - residual[scored], spread * (params["df"] + quadratic) / df, df
