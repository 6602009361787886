import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from jaxgeo import InputError
from jaxgeo.core.models.public import GLG, Gaussian, StudentT, log_likelihood, simulate
from jaxgeo.core.models.scales import Scales

rng = np.random.default_rng(3)
N = 12
XY = 5e4 + 900 * rng.random((N, 2))
X = np.c_[np.ones(N), 40 + 3 * rng.normal(size=N)]
Y = 200 + 2 * X[:, 1] + 9 * rng.normal(size=N)
THETA = {"beta": np.array([190.0, 2.2]), "sill": 60.0, "range": 250.0, "nugget": 15.0}
LOG_DELTA = rng.normal(size=N) / 2
EXTRA = {Gaussian: {}, StudentT: {"df": 7.0}, GLG: {"mixing": 0.4, "log_delta": LOG_DELTA}}


def covariance(theta, shape=lambda u: np.exp(-u)):
    scale = np.exp(-theta.get("log_delta", np.zeros(N)) / 2)
    signal = np.outer(scale, scale) * shape(cdist(XY, XY) / theta["range"])
    return theta["sill"] * signal + theta["nugget"] * np.eye(N)


def exact(theta, y=Y, **shape):
    mean, matrix = X @ theta["beta"], covariance(theta, **shape)
    if "df" in theta:
        return stats.multivariate_t(mean, matrix, theta["df"]).logpdf(y)
    return stats.multivariate_normal(mean, matrix).logpdf(y)


@pytest.mark.parametrize("kind", EXTRA)
def test_the_likelihood_and_its_gradients_are_in_the_units_of_the_data(kind):
    theta, ys = THETA | EXTRA[kind], np.stack([Y, Y[::-1]])
    both = jax.value_and_grad(lambda t, y: log_likelihood(kind(XY, X, y), t), (0, 1))
    values, (slopes, by_y) = jax.jit(jax.vmap(both, (None, 0)))(theta, ys)
    np.testing.assert_allclose(values, [exact(theta, y) for y in ys])
    step = exact(theta | {"range": 250.001}) - exact(theta | {"range": 249.999})
    assert slopes["range"][0] == pytest.approx(step / 0.002, rel=1e-5)
    nudge = 1e-4 * np.eye(N)[4]
    assert by_y[0, 4] == pytest.approx((exact(theta, Y + nudge) - exact(theta, Y - nudge)) / 2e-4)


def test_a_model_of_known_data_can_be_built_inside_a_trace_with_a_function_and_a_traced_value():
    def at(nugget):
        model = Gaussian(XY, X, Y, correlation=lambda u: jnp.exp(-(u**0.7)), fix={"nugget": nugget})
        free = {name: THETA[name] for name in ("beta", "sill", "range")}
        return jax.value_and_grad(lambda t: log_likelihood(model, t))(free)

    value, slopes = jax.jit(at)(15.0)
    assert value == pytest.approx(exact(THETA, shape=lambda u: np.exp(-(u**0.7))))
    assert np.isfinite(slopes["range"])


def test_simulation_has_the_stated_mean_and_covariance():
    model, keys = Gaussian(XY, X, None), jax.random.split(jax.random.key(0), 20_000)
    draws = jax.jit(jax.vmap(lambda key: simulate(key, model, THETA)))(keys)
    white = np.linalg.solve(np.linalg.cholesky(covariance(THETA)), (draws - X @ THETA["beta"]).T)
    np.testing.assert_allclose(white.mean(1), 0, atol=0.03)
    np.testing.assert_allclose(np.cov(white), np.eye(N), atol=0.04)


@pytest.mark.parametrize("repeats", [0, 10])
def test_traced_scales_are_those_of_the_host(repeats):
    points = np.r_[XY[[0] * repeats], XY[repeats:]]
    traced = jax.jit(Scales.of_data)(Y, X, points)
    for found, expected in zip(traced, Scales.of_data(Y, X, points), strict=True):
        np.testing.assert_allclose(found, expected)
    np.testing.assert_allclose(traced.beta_origin, np.linalg.lstsq(X, Y)[0])


@pytest.mark.parametrize("kind", EXTRA)
def test_single_precision_stays_single_and_lowers_for_accelerators(kind):
    def at(xy, design, y):
        return log_likelihood(kind(xy, design, y, priors="paper"), THETA | EXTRA[kind])

    arrays = [a.astype(np.float32) for a in (XY, X, Y)]
    exported = jax.export.export(jax.jit(jax.grad(at, 2)), platforms=["cuda", "tpu"])(*arrays)
    assert exported.out_avals[0].dtype == jax.eval_shape(at, *arrays).dtype == np.float32


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((XY, X, Y[:-1]), {}, r"\(12, 2\) and \(11,\)"),
        ((XY, X[:, 0], Y), {}, "shapes"),
        ((XY, X, Y), {"fix": {"df": 3}}, "student-t"),
        ((XY, X, Y), {"priors": {"range": "uniform(-1,5)"}}, "range, which is above 0"),
        ((XY, X, Y), {"correlation": "linear"}, "Unknown correlation"),
    ],
)
def test_mistakes_raise_at_trace_time(arguments, options, message):
    with pytest.raises(InputError, match=message):
        jax.eval_shape(lambda *a: Gaussian(*a, **options), *arguments)


def test_a_missing_parameter_and_a_missing_value_are_named():
    with pytest.raises(InputError, match="'df'"):
        log_likelihood(StudentT(XY, X, Y), THETA)
    with pytest.raises(InputError, match="y is not finite in row 2"):
        Gaussian(XY, X, np.where(np.arange(N) == 2, np.nan, Y))
