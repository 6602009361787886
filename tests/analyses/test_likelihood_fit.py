import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv
from scipy.stats import multivariate_normal

from jaxgeo import InputError, JaxgeoWarning
from jaxgeo.analyses.common.likelihood_fit import fit_likelihood
from jaxgeo.analyses.common.parameters import make_correlation
from jaxgeo.core.numerics.precision import using_precision
from jaxgeo.dataset.prepare import prepare
from tests.classical import data_and_formula, entries
from tests.support import data_path

MEUSE = data_path("meuse.csv")


def fit(data, formula, method="ml", family="exponential", anisotropy=False, **fixed):
    dataset = prepare(data, formula)
    correlation = make_correlation(dataset, family, fixed, anisotropy)
    body = fit_likelihood(dataset, correlation, fixed, method)
    return body, {name: entry["estimate"] for name, entry in body["parameters"].items()}


def scipy_loglik(dataset, sill, range, nugget, smoothness=0.5, angle=0.0, ratio=1.0):
    sin, cos = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    points = dataset.coords @ np.array([[sin, cos / ratio], [cos, -sin / ratio]]) / range
    u = np.maximum(cdist(points, points), 1e-11)
    rho = 2 ** (1 - smoothness) / gamma(smoothness) * u**smoothness * kv(smoothness, u)
    sigma = sill * rho + nugget * np.eye(len(u))
    weighted = np.linalg.solve(sigma, dataset.design).T
    beta = np.linalg.solve(weighted @ dataset.design, weighted @ dataset.y)
    return multivariate_normal.logpdf(dataset.y, dataset.design @ beta, sigma), weighted


@entries("likelihood", "fits")
def test_fits_match_nlme(entry):
    body, estimates = fit(*data_and_formula(entry), entry["method"].lower())
    assert body["loglik"] == pytest.approx(entry["loglik"], rel=1e-8)
    expected = [*entry["beta"], entry["psill"], entry["range"], entry["nugget"]]
    assert list(estimates.values()) == pytest.approx(expected, rel=1e-3)
    assert body["aic"] == pytest.approx(2 * len(expected) - 2 * entry["loglik"])


def test_standard_errors_match_scipy():
    formula, names = "log(zinc) ~ sqrt(dist)", ("sill", "range", "nugget")
    dataset = prepare(MEUSE, formula)
    body, estimates = fit(MEUSE, formula)
    best = np.array([estimates[name] for name in names])
    steps = np.diag(best) * 1e-3

    def curvature(a, b):
        corners = [scipy_loglik(dataset, *(best + x))[0] for x in (a + b, a - b, b - a, -a - b)]
        return np.dot(corners, [1, -1, -1, 1]) / (4 * a.sum() * b.sum())

    information = -np.array([[curvature(a, b) for a in steps] for b in steps])
    of_beta = scipy_loglik(dataset, *best)[1] @ dataset.design
    expected = np.sqrt([*np.diag(np.linalg.inv(of_beta)), *np.diag(np.linalg.inv(information))])
    assert [entry["se"] for entry in body["parameters"].values()] == pytest.approx(expected, 1e-3)


@pytest.mark.parametrize(
    "options", [{"family": "matern", "anisotropy": True}, {"nugget": 0.08}, {"sill": 0.1}], ids=str
)
def test_scipy_agrees_and_finds_nothing_higher_nearby(options):
    formula = "log(zinc) ~ sqrt(dist)"
    dataset = prepare(MEUSE, formula)
    body, estimates = fit(MEUSE, formula, **options)
    best = {name: value for name, value in estimates.items() if not name.startswith("beta")}
    assert body["loglik"] == pytest.approx(scipy_loglik(dataset, **best)[0], rel=1e-9)
    for name in (name for name in best if body["parameters"][name]["se"]):
        for factor in (0.999, 1.001):
            assert scipy_loglik(dataset, **best | {name: best[name] * factor})[0] < body["loglik"]


@pytest.mark.long
def test_the_highest_of_the_spherical_modes_is_found():
    dataset = prepare(MEUSE, "log(zinc)")
    h = cdist(dataset.coords, dataset.coords)

    def deviance(x):
        u = np.minimum(h / np.exp(x[0]), 1)
        lower = np.linalg.cholesky(1 - 1.5 * u + 0.5 * u**3 + np.exp(x[1]) * np.eye(155))
        ones, y = np.linalg.solve(lower, np.column_stack([dataset.design, dataset.y])).T
        squares = y @ y - (ones @ y) ** 2 / (ones @ ones)
        return 155 * (np.log(2 * np.pi * squares / 155) + 1) + 2 * np.log(np.diag(lower)).sum()

    starts = np.log(np.geomspace(600, 4000, 12))
    modes = [minimize(deviance, [start, -3], method="L-BFGS-B").fun for start in starts]
    assert np.ptp(modes) > 0.1, "the data must have several modes"
    assert fit(MEUSE, "log(zinc)", family="spherical")[0]["loglik"] >= -min(modes) / 2 - 1e-6


def test_a_nugget_of_zero_is_reached_and_announced():
    with pytest.warns(JaxgeoWarning, match="nugget is on the boundary"):
        body, estimates = fit(data_path("swiss_rainfall.csv"), "rainfall")
    assert (estimates["nugget"], body["parameters"]["nugget"]["se"]) == (0, None)
    fixed, _ = fit(data_path("swiss_rainfall.csv"), "rainfall", nugget=0.0)
    assert body["loglik"] == pytest.approx(fixed["loglik"], abs=1e-7)


def test_a_chessboard_has_no_positive_correlation():
    x, y = np.indices((10, 10)).reshape(2, -1)
    with pytest.warns(JaxgeoWarning, match="no spatial correlation"):
        _, estimates = fit({"x": x, "y": y, "z": (x + y) % 2}, "z")
    assert estimates["nugget"] == pytest.approx(0.25, rel=1e-4)


@pytest.mark.long
def test_single_precision_is_close():
    double = fit(MEUSE, "log(zinc) ~ sqrt(dist)")[1]
    with using_precision("float32"):
        assert fit(MEUSE, "log(zinc) ~ sqrt(dist)")[1] == pytest.approx(double, rel=0.01)


def test_a_singular_covariance_is_explained():
    with pytest.raises(InputError, match="singular"):
        fit(MEUSE, "zinc", family="gaussian", nugget=0.0, range=5000.0)
