"""Lattice rules and the search for mass, against integrals in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln

from jaxgeo.core.inference.lattice import Patch, factor, place
from jaxgeo.core.inference.search import find_mass

RNG = np.random.default_rng(0)


def broad(d):
    return Patch(np.zeros(d), 2 * np.eye(d))


def log_gammas(u, shapes=(0.8, 30.0)):
    """Two log-Gamma variables, sheared. The integral is Γ(a)Γ(b)."""
    first, second = u[:, 0], u[:, 1] - 2 * u[:, 0]
    exp = u.__array_namespace__().exp
    return shapes[0] * first - exp(first) + shapes[1] * second - exp(second)


def test_the_factor_is_choleskys():
    matrix = np.cov(RNG.normal(size=(4, 30)))
    lower, inverse = factor(matrix, 1e-30)
    np.testing.assert_allclose(lower, np.linalg.cholesky(matrix), atol=1e-12)
    np.testing.assert_allclose(inverse @ lower, np.eye(4), atol=1e-12)


@pytest.mark.parametrize(("d", "count"), [(1, 13), (2, 34), (3, 102), (4, 306)])
def test_a_narrow_normal_far_from_the_start_is_found_and_integrated(d, count):
    normal = stats.multivariate_normal(np.arange(d) + 2.0, 1e-4 * (np.eye(d) + 3))
    patch = find_mass(normal.logpdf, np.zeros((2, d)), broad(d), count)
    nodes = place([patch], [1], count, RNG.random((8, d)))
    totals = np.exp(normal.logpdf(nodes.positions) + nodes.log_volumes).sum(1)
    assert totals.mean() == pytest.approx(1, abs=0.03)


def test_overlapping_patches_are_unbiased_for_a_skewed_density():
    patch = find_mass(log_gammas, np.zeros((1, 2)), broad(2), 34)
    nodes = place([patch, broad(2)], [9, 1], 34, RNG.random((2000, 2)))
    heights = log_gammas(nodes.positions.reshape(-1, 2)).reshape(2000, -1)
    totals = np.exp(heights + nodes.log_volumes - gammaln([0.8, 30]).sum()).sum(1)
    assert totals.std() < 0.05
    assert abs(totals.mean() - 1) < 4 * totals.std() / np.sqrt(2000)


def test_the_traced_search_is_the_hosts():
    def search(starts):
        return find_mass(log_gammas, starts, broad(2), 34)

    for found, expected in zip(
        jax.jit(search)(jnp.zeros((1, 2))), search(np.zeros((1, 2))), strict=True
    ):
        np.testing.assert_allclose(found, expected, atol=1e-8)
