"""The traceable split priors, against their distributions by enumeration."""

from collections import Counter
from itertools import combinations, permutations

import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import chisquare

from jaxgeo import InputError, core

KEY, COUNT = jax.random.key(0), 6000


def assert_distributed(splits, chances):
    seen = Counter(map(tuple, np.asarray(splits).tolist()))
    assert seen.keys() <= chances.keys()
    expected = COUNT * np.array(list(chances.values())) / sum(chances.values())
    assert chisquare([seen[each] for each in chances], expected).pvalue > 1e-3


def test_uniform():
    splits = core.uniform_splits(KEY, 6, 2, COUNT)
    assert_distributed(splits, dict.fromkeys(combinations(range(6), 2), 1))


def test_distance():
    xy = np.array([[0, 0], [1, 0], [0, 3], [4, 4], [4.5, 4]])
    apart, chances = cdist(xy, xy), Counter()
    for order in permutations(range(5), 3):
        gaps = [apart[list(order[:i])].min(0) for i in (1, 2)]
        held = tuple(sorted(set(range(5)) - set(order)))
        chances[held] += np.prod([g[i] / g.sum() for g, i in zip(gaps, order[1:], strict=True)])
    assert_distributed(jax.jit(lambda xy: core.distance_splits(KEY, xy, 2, COUNT))(xy), chances)


@pytest.mark.parametrize("holdout", [(2, 1), 3])
def test_stratified(holdout):
    labels = np.array([0, 1, 0, 0, 1, 0])
    allowed = [rows for rows in combinations(range(6), 3) if labels[list(rows)].sum() == 1]
    splits = core.stratified_splits(KEY, labels, holdout, COUNT)
    assert_distributed(splits, dict.fromkeys(allowed, 1))


def test_a_stratum_that_is_too_small_is_an_error_or_a_value():
    labels = np.array([0, 0, 0, 0, 1])
    with pytest.raises(InputError, match=r"sizes \[4 1\]"):
        core.stratified_splits(KEY, labels, (1, 2), 2)
    assert (jax.jit(lambda s: core.stratified_splits(KEY, s, (1, 2), 2))(labels) == -1).all()
