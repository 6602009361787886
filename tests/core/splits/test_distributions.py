"""Each split prior against its exact probabilities."""

from collections import Counter
from itertools import combinations, permutations, product

import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import chisquare, ks_2samp

from jaxgeo.core.spatial.distance import EARTH_RADIUS_KM, globe_points
from jaxgeo.core.splits.distance import distance_splits, in_batches, one_at_a_time
from jaxgeo.core.splits.geometry import neighbour_distance
from jaxgeo.core.splits.partitions import block_labels, block_splits, kfold_splits
from jaxgeo.core.splits.sampled import (
    sparseness,
    stratified_splits,
    uniform_splits,
    weighted_splits,
)
from jaxgeo.core.splits.splits import Strata
from jaxgeo.core.splits.strata import allocate

PLANE = np.array([[0, 0], [0.1, 0], [1, 0.2], [1, 1], [0.3, 0.8], [3, 3.0]])
REPEATED = np.array([[0, 0], [0, 0], [0, 0], [1, 0], [1, 0], [0, 2.0]])
GLOBE = globe_points(np.array([[179, 0], [-170, 5], [0, 0], [60, 50], [90, -80], [20, 10.0]]))


def assert_follows(sets, exact):
    counts = Counter(tuple(sorted(sites.tolist())) for sites in sets)
    assert set(counts) <= set(exact)
    expected = counts.total() * np.array(list(exact.values()))
    assert chisquare([counts[sites] for sites in exact], expected).pvalue > 1e-3


def equally_likely(sets):
    sets = list(sets)
    return dict.fromkeys(sets, 1 / len(sets))


def exact_distance_prior(distances, size):
    n, exact = len(distances), Counter()
    for order in permutations(range(n), n - size):
        chance = 1 / n
        for step in range(1, len(order)):
            gaps = distances[list(order[:step])].min(axis=0)
            chance *= gaps[order[step]] / gaps.sum() if gaps.any() else 1 / (n - step)
        exact[tuple(sorted(set(range(n)) - set(order)))] += chance
    return +exact


def test_uniform():
    splits = uniform_splits(jax.random.key(0), 6, 3, 5000)
    assert_follows(splits.held_out, equally_likely(combinations(range(6), 3)))


def test_stratified():
    strata = Strata(np.array([0, 0, 0, 1, 1, 1, 1]), ("a", "b"))
    sets = [(a, *b) for a, b in product(range(3), combinations(range(3, 7), 2))]
    splits = stratified_splits(0, strata, np.array([1, 2]), 5000)
    assert_follows(splits.held_out, equally_likely(sets))


def test_kfold():
    splits = kfold_splits(0, 6, 3, 6000)
    assert_follows(splits.held_out[::3], equally_likely(combinations(range(6), 2)))


@pytest.mark.parametrize(("method", "count"), [(one_at_a_time, 50_000), (in_batches, 3000)])
@pytest.mark.parametrize(
    ("points", "radius"), [(PLANE, None), (REPEATED, None), (GLOBE, EARTH_RADIUS_KM)]
)
def test_distance(method, count, points, radius):
    distances = cdist(points, points)
    if radius:
        distances = np.arccos(np.clip(points @ points.T / radius**2, -1, 1)) * (distances > 0)
    drawn = method(np.random.default_rng(0), points, radius, 2, count)
    assert_follows(drawn, exact_distance_prior(distances, 2))


def test_large_batches_agree_with_the_definition():
    rng = np.random.default_rng(0)
    points = rng.random((200, 2)) ** 3
    spacing = np.log(neighbour_distance(points, 1))
    slow, fast = (
        [spacing[sites].mean() for sites in method(rng, points, None, 80, 600)]
        for method in (one_at_a_time, in_batches)
    )
    assert ks_2samp(slow, fast).pvalue > 1e-3


def test_the_distance_prior_refuses_what_would_take_too_long():
    with pytest.raises(ValueError, match="at most 500 splits of 100000 sites"):
        distance_splits(0, np.zeros((100_000, 2)), None, 20, 501)


def test_weighted_inclusion_is_proportional_and_capped():
    count, exact = 20_000, np.array([0.2, 0.4, 0.6, 0.8, 1])
    splits = weighted_splits(0, np.array([1, 2, 3, 4, 100.0]), 3, count)
    share = np.bincount(np.concatenate(splits.held_out)) / count
    assert np.all(np.abs(share - exact) <= 4 * np.sqrt(exact * (1 - exact) / count))


def test_sparseness_weighs_equal_areas_equally():
    rng = np.random.default_rng(0)
    weights = sparseness(
        np.vstack([rng.random((9000, 2)), rng.random((1000, 2)) + np.array([1, 0])])
    )
    assert weights[9000:].sum() / weights.sum() == pytest.approx(0.5, abs=0.03)


def test_a_randomly_shifted_grid_parts_two_sites_as_geometry_says():
    points = np.array([[0, 0], [0.3, 0.5], [9, 9], [20, 9], [9, 20]])
    splits = block_splits(0, points, None, 1.0, 4, 8000)
    together = sum({0, 1} <= set(held.tolist()) for held in splits.held_out) / 2000
    same_block = 0.7 * 0.5
    # Five blocks in four folds put one of the ten pairs together.
    assert together == pytest.approx(same_block + (1 - same_block) / 10, abs=0.04)


@pytest.mark.parametrize("latitude", [0, 70])
def test_blocks_keep_their_size_across_the_date_line(latitude):
    half = np.degrees(15 / EARTH_RADIUS_KM / np.cos(np.radians(latitude)))
    pair = globe_points(np.array([[180 - half, latitude], [half - 180, latitude]]))
    shifts = np.random.default_rng(0).random((2000, 2))
    apart = np.mean([block_labels(pair, EARTH_RADIUS_KM, 100, shift).max() for shift in shifts])
    assert apart == pytest.approx(0.3, abs=0.04)


@pytest.mark.parametrize(
    ("sizes", "total", "shares"),
    [([50, 30, 20], 10, [5, 3, 2]), ([97, 2, 1], 4, [2, 1, 1]), ([14, 13, 13], 4, [2, 1, 1])],
)
def test_allocation(sizes, total, shares):
    assert allocate(np.array(sizes), total).tolist() == shares
