import numpy as np
import pytest

from jaxgeo.core.geostat.medians import grouped_medians


@pytest.mark.parametrize("most_sorted", [0, 50, 10**6])
@pytest.mark.parametrize("digits", [0, 12])
def test_medians_are_exact_however_little_may_be_sorted(most_sorted, digits):
    rng = np.random.default_rng(0)
    groups = np.concatenate([rng.choice([0, 1, 3], 2000), [4, 4, 5]])
    values = np.concatenate([rng.lognormal(0, 2, 2000).round(digits), [0, 1e9, 7]])
    blocks = list(zip(np.array_split(groups, 7), np.array_split(values, 7), strict=True))
    medians = grouped_medians(lambda: blocks, np.bincount(groups), most_sorted)
    expected = [np.nan if k == 2 else np.median(values[groups == k]) for k in range(6)]
    np.testing.assert_array_equal(medians, expected)
