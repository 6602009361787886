import numpy as np
import pytest

import jaxgeo
from jaxgeo.core.numerics.batching import vectorising
from jaxgeo.runtime.mapping import chunk_size, map_items, spread
from jaxgeo.runtime.resources import array_budget, parse_memory, using_resources


def scaled(factor, item):
    return {"twice": factor * item}


@pytest.mark.parametrize("vectorised", [False, True])
def test_every_item_is_mapped_once_and_in_order(vectorised):
    with vectorising(vectorised):
        found = map_items(scaled, 2.0, np.arange(11.0), item_bytes=1, most_on_cpu=4)
    assert found["twice"].tolist() == list(range(0, 22, 2))


def test_an_error_in_a_task_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        spread(lambda x: 1 / x, [1, 0, 2])


def test_chunks_keep_within_the_budget():
    with using_resources(memory=parse_memory("1.5GiB"), workers=2):
        assert 2 * chunk_size(10**6, 10**7, 128) * 10**7 <= array_budget() < 1.5 * 2**30


@pytest.mark.parametrize("text", ["lots", "2TB!", "10MB"])
def test_a_bad_budget_is_explained(text):
    with pytest.raises(jaxgeo.InputError, match="memory budget"):
        parse_memory(text)
