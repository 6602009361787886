import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import rosen

from jaxgeo.core.numerics import blocks
from jaxgeo.core.numerics.linalg import cholesky, colour, inverse
from jaxgeo.core.numerics.optimise import minimise


def positive_definite(count, size):
    factors = np.random.default_rng(size).normal(size=(count, size, size + 3))
    return factors @ factors.mT / size + 0.1 * np.eye(size)


@pytest.mark.timeout(120)
def test_two_batched_factorisations_at_once_do_not_hang():
    matrices = positive_definite(256, 100)
    both = jax.jit(lambda a: jax.vmap(cholesky)(a).sum() + jax.vmap(cholesky)(2 * a).sum())
    assert both(matrices) == pytest.approx((1 + np.sqrt(2)) * np.linalg.cholesky(matrices).sum())


@pytest.mark.parametrize("size", [5, 301])
def test_inverse(size):
    (matrix,) = positive_definite(1, size)
    found = jax.jit(lambda a: inverse(cholesky(a)))(matrix)
    np.testing.assert_allclose(found, np.linalg.inv(matrix), atol=1e-10)


def test_gradients_match_those_of_jax():
    (matrix,), noise = positive_definite(1, 6), np.arange(6.0)

    def gradient(function):
        return jax.jit(jax.grad(lambda a, z: jnp.sin(function(a + a.T, z)).sum(), (0, 1)))(
            matrix, noise
        )

    expected = gradient(lambda a, z: jnp.linalg.cholesky(a) @ z)
    for function in (colour, lambda a, z: cholesky(a) @ z):
        jax.tree.map(np.testing.assert_allclose, gradient(function), expected)


@pytest.mark.parametrize("size", [1, 4, 13, 30], ids=["one", "unrolled", "looped", "lapack"])
def test_blocks_match_numpy(size):
    matrices, rng = positive_definite(3, size), np.random.default_rng(1)
    right, shift = rng.normal(size=(size, 2, 3)), rng.random((size, 2, 3))

    @jax.jit
    def everything(a):
        shifted = blocks.eliminate_shifted(a, shift, right).totals(np.ones(size, bool))
        return blocks.sweep(a, right[:, 0]), blocks.root(a), shifted

    (inverses, solutions, terms), roots, shifted = everything(np.moveaxis(matrices, 0, -1))
    for s, matrix in enumerate(matrices):
        lower, moved = np.linalg.cholesky(matrix), matrix + np.diag(shift[:, 1, s])
        np.testing.assert_allclose(inverses[..., s], np.linalg.inv(matrix), atol=1e-10)
        np.testing.assert_allclose(solutions[:, s], np.linalg.solve(matrix, right[:, 0, s]))
        np.testing.assert_allclose(terms.pivots[:, s], np.diag(lower) ** 2)
        np.testing.assert_allclose(terms.squares[:, s], np.linalg.solve(lower, right[:, 0, s]) ** 2)
        np.testing.assert_allclose(roots[..., s], lower, atol=1e-12)
        assert shifted[0][1, s] == pytest.approx(np.linalg.slogdet(moved)[1])
        assert shifted[1][1, s] == pytest.approx(
            right[:, 1, s] @ np.linalg.solve(moved, right[:, 1, s])
        )


def test_minimise_finds_the_floor_of_a_curved_valley_and_avoids_nan():
    def valley(x):
        return jnp.where(x[0] > 1.3, jnp.nan, 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)

    search = jax.jit(lambda x: minimise(valley, x, steps=1000))
    point, value = search(np.array([-1.2, 1.0]))
    np.testing.assert_allclose(point, 1, atol=1e-5)
    assert value == pytest.approx(rosen(np.asarray(point)), abs=1e-12)
    assert search(np.array([2.0, 1.0]))[1] == np.inf
