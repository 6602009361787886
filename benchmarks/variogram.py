"""The classical variogram of 20,000 sites in 15 bins, against GSTools.

Run `python -m benchmarks.variogram`. jaxgeo's time includes its covariogram and a model fit.
"""

import json
from typing import Any

import numpy as np

from benchmarks.contest import contest, smooth_data

EDGES = np.linspace(0, 2**0.5 / 3, 16)


def with_jaxgeo(sites: int) -> np.ndarray:
    import jaxgeo

    return np.array(jaxgeo.variogram(smooth_data(sites), "z", bins=EDGES)["bins"]["gamma"])


def with_gstools(sites: int) -> np.ndarray:
    import gstools

    x, y, z = smooth_data(sites).values()
    return gstools.vario_estimate((x, y), z, EDGES)[1]


def run(sites: int = 20_000) -> dict[str, Any]:
    rivals = {"jaxgeo": with_jaxgeo, "gstools": with_gstools}
    return {"sites": sites, **contest(rivals, (500,), (sites,))}


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
