"""Ordinary kriging of 500 sites onto a million cells, with variances, against PyKrige and GSTools.

Run `python -m benchmarks.kriging`. The rivals take the cells in batches: all at once they would
need tens of GiB.
"""

import json
from functools import partial
from typing import Any

import numpy as np

from benchmarks.contest import contest, smooth_data

SILL, RANGE, NUGGET = 1.0, 0.2, 0.1
BATCH = 8000  # PyKrige inverts its matrix again for each batch, so they are not too small.


def _cells(side: int) -> list[np.ndarray]:
    centres = (np.arange(side) + 0.5) / side
    return [axis.ravel() for axis in np.meshgrid(centres, centres)]


def with_jaxgeo(sites: int, side: int) -> np.ndarray:
    import jaxgeo

    at = dict(zip("xy", _cells(side), strict=True))
    fix = {"sill": SILL, "range": RANGE, "nugget": NUGGET}
    found = jaxgeo.krige(smooth_data(sites), "z", at=at, method="ml", fix=fix, quantiles=())
    return np.array([found["predictions"]["mean"], found["predictions"]["variance"]])


def with_pykrige(backend: str, sites: int, side: int) -> np.ndarray:
    from pykrige.ok import OrdinaryKriging

    parameters = {"psill": SILL, "range": 3 * RANGE, "nugget": NUGGET}
    kriging = OrdinaryKriging(*smooth_data(sites).values(), "exponential", parameters)
    x, y = _cells(side)
    batches = [slice(start, start + BATCH) for start in range(0, len(x), BATCH)]
    return np.hstack([kriging.execute("points", x[b], y[b], backend=backend) for b in batches])


def with_gstools(sites: int, side: int) -> np.ndarray:
    import gstools

    x, y, z = smooth_data(sites).values()
    model = gstools.Exponential(dim=2, var=SILL, len_scale=RANGE, nugget=NUGGET)
    return np.array(gstools.krige.Ordinary(model, (x, y), z)(_cells(side), chunk_size=BATCH))


def run(sites: int = 500, side: int = 1000) -> dict[str, Any]:
    rivals = {
        "jaxgeo": with_jaxgeo,
        "pykrige": partial(with_pykrige, "vectorized"),
        "pykrige_c": partial(with_pykrige, "C"),
        "gstools": with_gstools,
    }
    # The slower rivals take minutes on the whole grid, so a small one picks the fastest.
    heat = contest(rivals, (sites, 32), (sites, side // 5))
    fastest = min(rivals.keys() - {"jaxgeo"}, key=lambda name: heat[name]["seconds"])
    final = contest(
        {name: rivals[name] for name in ("jaxgeo", fastest)}, (sites, 256), (sites, side)
    )
    return {"sites": sites, "cells": side**2, **final, "small_grid": heat}


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
