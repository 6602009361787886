import json
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest

import jaxgeo
from jaxgeo.core.numerics import batching
from jaxgeo.runtime import lockstep


@pytest.fixture
def launched(monkeypatch):
    """The function of each program that runs."""
    functions = []

    def run(jitted, static, arguments):
        functions.append(static[0])
        return jitted(*static, *arguments)

    monkeypatch.setattr(batching, "_run", run)
    return functions


def test_members_that_stray_or_fail_hold_nobody_up(launched):
    batch = lockstep.Lockstep(4, 4)

    def member(number):
        with batch.joined():
            x = batching.call(jnp.square, np.float32(number))
            if number == 1:
                x = batching.call(jnp.negative, x)
            if number == 2:
                batching.call(jnp.diag, x)
            return float(batching.call(jnp.add, x, np.float32(10)))

    with ThreadPoolExecutor(4) as pool:
        futures = [pool.submit(member, number) for number in range(4)]
    assert isinstance(futures.pop(2).exception(), ValueError)
    assert [future.result() for future in futures] == [10, 9, 19]
    assert launched.count(lockstep._batched) == 2


def test_a_vmapped_batch_of_cells_gives_each_its_own_result(tmp_path, launched):
    config = {
        "format": 1,
        "replicates": 6,
        "scenarios": {"field": {"n": 30, "nugget": 0.2}},
        "analyses": {"cv": {"models": "gaussian", "holdout": 3, "splits": 8, "fix.range": 0.15}},
    }
    config["analyses"]["cv"] |= {"scores": "log_score", "max_repairs": 0}

    def run(batch):
        launched.clear()
        result = jaxgeo.study(config, out=tmp_path / str(batch), batch=batch, workers=1)
        assert result["cells"]["done"] == 6, result["failures"]
        cells = sorted((tmp_path / str(batch) / "cells").iterdir())
        found = [json.loads(cell.read_text())["result"]["models"]["gaussian"] for cell in cells]
        return [[s["per_split"] for s in one["scores"].values()] for one in found], len(launched)

    with batching.vectorising(True):
        (alone, many), (together, few) = run(1), run(4)
    np.testing.assert_allclose(together, alone, rtol=1e-4)
    assert few < 0.7 * many
