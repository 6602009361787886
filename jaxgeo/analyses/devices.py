"""What a computation started here would run on."""

from typing import Any

import jax

from jaxgeo.core.numerics.precision import choose_precision
from jaxgeo.runtime.hosts import join_cluster
from jaxgeo.runtime.resources import memory_budget, worker_count


def devices() -> dict[str, Any]:
    """The devices of every host, with this host's workers, precision and memory budget."""
    join_cluster()
    return {
        "platform": jax.default_backend(),
        "devices": [
            {"id": d.id, "kind": d.device_kind, "host": d.process_index} for d in jax.devices()
        ],
        "hosts": jax.process_count(),
        "workers": worker_count(),
        "precision": choose_precision("auto"),
        "memory_bytes": memory_budget(),
    }
