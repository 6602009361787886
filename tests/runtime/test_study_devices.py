"""Cells that run side by side get devices of their own. Run as a script, this reports which."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

from tests.support import ROOT


def report():
    import jax.numpy as jnp

    from jaxgeo.runtime.resources import usable_devices
    from jaxgeo.studies import cluster, local

    def run_cell(together):
        together.wait(60)
        return [jnp.zeros(1).device.id, [device.id for device in usable_devices()]]

    def locally(workers):
        cells = iter([threading.Barrier(workers)] * workers)
        return sorted(record for _, record in local.run_locally(cells, workers))

    local.run_cell = cluster.run_cell = run_cell
    with ThreadPoolExecutor(4) as pool:
        on_dask = sorted(pool.map(cluster._on_worker, [threading.Barrier(4)] * 4, [False] * 4))
    print(json.dumps({"dask": on_dask, **{workers: locally(workers) for workers in (1, 2, 4)}}))


def test_workers_divide_the_devices(tmp_path):
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "4", "TMPDIR": str(tmp_path)}
    found = json.loads(
        subprocess.check_output(
            [sys.executable, "-m", "tests.runtime.test_study_devices"], env=environment, cwd=ROOT
        )
    )
    assert found["1"] == [[0, [0, 1, 2, 3]]]
    assert found["2"] == [[0, [0, 2]], [1, [1, 3]]]
    assert found["4"] == found["dask"] == [[device, [device]] for device in range(4)]


if __name__ == "__main__":
    report()
