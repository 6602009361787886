"""Under a bare `jax.jit`, guarded functions meet neither of jaxlib's faults."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgeo.core.numerics.batching import each
from jaxgeo.core.numerics.guard import AFFECTED, guarded
from tests.support import hazards

affected = pytest.mark.skipif(not AFFECTED, reason="This jaxlib has neither fault.")
X = np.random.default_rng(0).normal(size=(3, 70, 70))


def positive(x):
    return x @ x.T + jnp.eye(len(x))


def in_loops(x):
    def step(total, _):
        return jax.lax.cond(total > 0, lambda: (x * total).max(), lambda: x.sum()), None

    return jax.lax.scan(step, x[0, 0], length=2)[0]


FUNCTIONS = {
    "sums": lambda x: jax.nn.logsumexp(x) + x.min() + x.var(0)[0],
    "inner products": lambda x: x.ravel() @ jnp.sin(x).ravel() + jnp.einsum("ij,ji", x, x**2),
    "row by column": lambda x: (x.reshape(1, -1) @ jnp.sin(x).reshape(-1, 1))[0, 0],
    "broadcasts": lambda x: jnp.sin(x[0, 0] * x + x[0]).sum(),
    "loops": in_loops,
    "cholesky": lambda x: jnp.linalg.cholesky(positive(x))[-1, -1],
    "solve": lambda x: jnp.linalg.solve(positive(x), x[0])[0],
    "eigh": lambda x: jnp.linalg.eigvalsh(positive(x))[-1],
    "qr": lambda x: jnp.linalg.qr(x[:, :5])[0][1, 1],
    "svd": lambda x: jnp.linalg.svd(x[:, :5], full_matrices=False)[1][0],
}


@affected
@pytest.mark.parametrize("name", FUNCTIONS)
def test_batches_of_gradients_have_no_hazard_and_the_same_value(name):
    def batch(function):
        return jax.jit(jax.vmap(jax.value_and_grad(function))).lower(X).compile()

    safe = batch(guarded(FUNCTIONS[name]))
    assert hazards(safe) == set()
    assert hazards(batch(FUNCTIONS[name])), "Code that is not ours must be left as it is."
    expected = jax.value_and_grad(FUNCTIONS[name])(X[1])
    for found, value in zip(safe(X), expected, strict=True):
        np.testing.assert_allclose(found[1], value, rtol=1e-8, atol=1e-9)


def test_sums_are_right_on_a_busy_machine():
    """Unguarded, jaxlib 0.10 gets about half of these wrong on two cores."""
    total = jax.jit(guarded(lambda column: jnp.broadcast_to(column, (3, 1000, 1000)).sum()))
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: float(total(np.ones((1000, 1)))), range(200))) == {3e6}


def test_reductions_keep_what_is_not_finite():
    rows = np.array([[np.inf, 1], [-np.inf, -np.inf], [np.nan, 1], [np.inf, -np.inf]])
    for name in ("sum", "max", "min"):
        found = jax.jit(guarded(partial(getattr(jnp, name), axis=1)))(rows)
        with np.errstate(invalid="ignore"):
            np.testing.assert_array_equal(found, getattr(np, name)(rows, 1))


@pytest.mark.parametrize("platform", ["cpu", "cuda", "tpu"])
def test_each_loops_only_when_lowered_for_a_cpu(platform):
    nested = jax.jit(guarded(lambda x: each(partial(each, lambda row: row @ x[0]), x)))
    text = jax.export.export(nested, platforms=[platform])(X).mlir_module()
    assert text.count("stablehlo.while") == (2 if platform == "cpu" else 0)
    assert re.search(r"dot_general.*\[HIGHEST, HIGHEST\]", text)
    np.testing.assert_allclose(nested(X), X @ X[0], atol=1e-12)
