import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

from jaxgeo.core.numerics.precision import using_precision
from jaxgeo.core.spatial.matern import SMOOTHNESS_RANGE, matern

U = np.concatenate([np.geomspace(1e-12, 1, 700), np.linspace(1, 200, 900)])
SMOOTHNESS = [*SMOOTHNESS_RANGE, 0.23, 0.5, 0.999, 1.0, 1.5, 2.0, 2.5, 3.7, 11.3]
traced = jax.jit(matern)
slopes = jax.jit(jax.vmap(jax.grad(matern, (0, 1)), (0, None)))


def bessel_form(u, kappa):
    return 2 ** (1 - kappa) / gamma(kappa) * u**kappa * kv(kappa, u)


@pytest.mark.parametrize("kappa", SMOOTHNESS)
def test_values_match_scipy(kappa):
    expected = bessel_form(U, kappa)
    np.testing.assert_allclose(matern(U, kappa), expected, rtol=0, atol=1e-12)
    np.testing.assert_allclose(traced(U, kappa), expected, rtol=0, atol=1e-12)
    with using_precision("float32"):
        single = traced(U, kappa)
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, expected, rtol=0, atol=3e-6)


def test_a_rough_field_is_right_at_tiny_distances():
    u = np.geomspace(1e-200, 1e-10, U.size)
    np.testing.assert_allclose(traced(u, 0.1), bessel_form(u, 0.1), rtol=0, atol=1e-12)


@pytest.mark.parametrize("kappa", SMOOTHNESS)
def test_gradients_match_scipy(kappa):
    by_u, by_kappa = slopes(U, kappa)
    exact = -(2 ** (1 - kappa)) / gamma(kappa) * U**kappa * kv(kappa - 1, U)
    np.testing.assert_allclose(U * by_u, U * exact, rtol=0, atol=1e-9)
    difference = (bessel_form(U, kappa + 1e-5) - bessel_form(U, kappa - 1e-5)) / 2e-5
    np.testing.assert_allclose(by_kappa, difference, rtol=0, atol=1e-7)


def test_zero_distance_gives_one_with_finite_derivatives():
    assert traced(0.0, 0.3) == matern(0.0, 0.3) == 1
    assert jax.grad(matern)(0.0, 0.3) == 0
    np.testing.assert_array_equal(slopes(np.zeros_like(U), 0.3), 0)
    assert np.isfinite(jax.jit(jax.hessian(matern, (0, 1)))(0.0, 0.3)).all()


def test_it_maps_over_smoothness():
    kappas = np.array([0.4, 1.2, 6.0])
    mapped = jax.jit(jax.vmap(matern, (None, 0)))(U, kappas)
    np.testing.assert_allclose(mapped, bessel_form(U, kappas[:, None]), rtol=0, atol=1e-12)


def test_a_very_smooth_matrix_stays_positive_definite():
    points = np.random.default_rng(0).uniform(size=(200, 2))
    assert np.linalg.eigvalsh(traced(cdist(points, points), 8.3)).min() > -1e-11


def test_unsupported_smoothness_is_never_a_number():
    assert jnp.isnan(traced(U, 25.0)).all()
    with pytest.raises(ValueError, match="smoothness"):
        matern(U, 0.01)
