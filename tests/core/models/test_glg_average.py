"""GLG's average over fresh mixing variables, against NumPy in double precision."""

import jax
import numpy as np
import pytest
from scipy.special import logsumexp

from jaxgeo.core.models.glg_average import AtOwn, average_over
from jaxgeo.core.models.interface import Split
from jaxgeo.core.numerics.batching import call

M, DRAWS, ALPHA = 4, 9, 0.8
SPLIT = Split(np.arange(M), np.ones(M, bool), np.arange(M) >= 2)


def case(gap, nugget, level):
    """Four sites `gap` apart under a smooth correlation, and a response that fits them."""
    rng, at = np.random.default_rng(0), gap * np.arange(M)
    signal = np.exp(-((at[:, None] - at) ** 2))
    z = level + np.linalg.cholesky(signal + nugget * np.eye(M)) @ rng.normal(size=M)
    changes = rng.normal(size=(M, DRAWS)) * (np.arange(DRAWS) > 0) / (1 + level)
    own = AtOwn(signal, np.full(M, nugget), z, np.full(M, level), rng.normal(size=M))
    return (changes * min(gap, 1) ** 3).astype(np.float32), own


def log_densities(changes, own, rows):
    for change in changes.astype(float).T:
        matrix = (own.signal + np.diag(own.white * np.exp(change)))[np.ix_(rows, rows)]
        error = (own.z * np.exp(change / 2) - own.mean)[rows]
        deviance = np.linalg.slogdet(2 * np.pi * matrix)[1] + error @ np.linalg.solve(matrix, error)
        yield ((own.log_delta + change)[rows].sum() - deviance) / 2


def averaged(changes, own):
    return average_over(changes, own, SPLIT, ALPHA, np.zeros(changes.shape[-1], int), True)


def test_draws_that_single_precision_would_spoil_keep_their_digits_beside_those_it_suits():
    cases = [case(1.0, 0.1, 0.0), case(0.02, 1e-9, 0.0), case(1.0, 0.1, 1e6)]
    found = call(averaged, *jax.tree.map(lambda *a: np.stack(a, -1), *cases))
    for index, one in enumerate(cases):
        left_out, scored = (np.fromiter(log_densities(*one, rows), float) for rows in SPLIT[1:3])
        exact = logsumexp([ALPHA * left_out, scored], axis=1) - np.log(DRAWS)
        assert [leaf[index] for leaf in found[:2]] == pytest.approx(exact, abs=1e-4)
