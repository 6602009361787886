"""`auto` against `mc` when a fifth of the splits hold out a gross outlier and need repair."""

import json
from typing import Any

import numpy as np

import jaxgeo

SPLITS, OUTLIER = 200, 50


def run() -> dict[str, Any]:
    data, rng = jaxgeo.example("swiss_rainfall"), np.random.default_rng(0)
    data.loc[OUTLIER, "rainfall"] += 1000
    others = np.delete(np.arange(len(data)), OUTLIER)
    splits = [rng.choice(others, 10, replace=False).tolist() for _ in range(SPLITS)]
    for split in splits[::5]:
        split[0] = OUTLIER
    return jaxgeo.cost(data, "rainfall", models="gaussian", splits=splits, mc_splits=40)["models"]


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
