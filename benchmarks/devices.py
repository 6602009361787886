"""What `cv --estimator sir` moves, compiles and launches on four CPU devices, here and at 0.1.0.

Every program of either version goes through `call`, so the counts are taken there. An upload is a
NumPy argument, a download is a result read as NumPy, and a program's time is divided equally among
the devices that hold its result. Programs are awaited one by one, so the times are not speeds.
"""

import json
import os
import subprocess
import sys
import threading
import time
from collections import Counter
from pathlib import Path
from typing import Any


def count() -> dict[str, Any]:
    import jax
    import numpy as np

    import jaxgeo

    try:
        from jaxgeo.core.numerics import batching as home
    except ImportError:
        from jaxgeo.runtime import mapping as home
    counts: Counter[str] = Counter()
    busy: Counter[int] = Counter()
    call, to_host, put, lock = home.call, home.to_host, jax.device_put, threading.RLock()

    def size(tree: Any, kind: type) -> int:
        return sum(leaf.nbytes for leaf in jax.tree.leaves(tree) if isinstance(leaf, kind))

    def counted_call(function: Any, *arguments: Any) -> Any:
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
            return call(function, *arguments)
        with lock:
            jax.block_until_ready(call(function, *arguments))  # Compile, then time it.
            started = time.process_time()
            found = jax.block_until_ready(call(function, *arguments))
            devices = jax.tree.leaves(found)[0].devices()
            busy.update({d.id: (time.process_time() - started) / len(devices) for d in devices})
            counts.update(launched=1, bytes_uploaded=size(arguments, np.ndarray))
        return found

    def counted_to_host(tree: Any) -> Any:
        with lock:
            counts.update(bytes_downloaded=size(tree, jax.Array))
        return to_host(tree)

    def counted_put(tree: Any, *arguments: Any, **options: Any) -> Any:
        counts.update(bytes_uploaded=size(tree, np.ndarray))
        return put(tree, *arguments, **options)

    home.call, home.to_host, jax.device_put = counted_call, counted_to_host, counted_put
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: counts.update(compiled=event.endswith("backend_compile_duration"))
    )
    sites = jaxgeo.example("swiss_rainfall").iloc[:40]
    jaxgeo.cv(sites, "rainfall", models="gaussian", estimator="sir", splits=500, holdout=5)
    return {**counts, "share_of_each_device": [busy[d.id] / busy.total() for d in jax.devices()]}


def in_tree(tree: Path) -> dict[str, Any]:
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "4", "PYTHONPATH": str(tree)}
    command = [sys.executable, "-P", __file__, "count"]
    return json.loads(subprocess.check_output(command, env=environment))


if __name__ == "__main__":
    if sys.argv[1:] == ["count"]:
        print(json.dumps(count()))
    else:
        from benchmarks.released import released_tree

        trees = {"here": Path(__file__).parents[1], "released": released_tree()}
        print(json.dumps({name: in_tree(tree) for name, tree in trees.items()}))
