import numpy as np
import pytest

from jaxgeo import InputError
from jaxgeo.core.splits.splits import Splits


@pytest.mark.parametrize(
    ("held_out", "buffers", "message"),
    [
        ([], [], "no splits"),
        ([[0], []], [[], []], "Split 1 holds out no site"),
        ([[0, 1, 2, 3]], [[]], "fewer than 2 to train"),
        ([[0]], [[1, 2, 3]], "smaller buffer"),
        ([[1, 1]], [[]], "site 1 twice"),
        ([[0], [1]], [[], [1]], "Split 1 names site 1 twice"),
        ([[5]], [[]], "numbered 0 to 4"),
        ([[-1]], [[]], "numbered 0 to 4"),
        ([[0.5]], [[]], "whole numbers"),
        ([[0]], [], "one buffer"),
    ],
)
def test_impossible_splits_are_refused(held_out, buffers, message):
    with pytest.raises(InputError, match=message):
        Splits(5, tuple(held_out), tuple(buffers))


def test_sets_are_sorted_and_training_is_the_rest():
    splits = Splits(6, (np.array([4, 1]),), (np.array([3]),))
    assert splits.held_out[0].tolist() == [1, 4]
    assert splits.training(0).tolist() == [0, 2, 5]
