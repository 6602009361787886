"""Whether kriging from the sites about each target stands for kriging from them all."""

from collections.abc import Callable

import numpy as np

from jaxgeo.analyses.krige.kriging_task import Task
from jaxgeo.core.errors import notify
from jaxgeo.core.geostat.kriging import Moments
from jaxgeo.core.numerics.batching import to_host
from jaxgeo.core.spatial.neighbours import SURROUNDING

_TARGETS, _LARGER = 256, 4
_MOST_SHIFT = 0.3
_MOST_SITES = 600


def check_neighbourhoods(
    task: Task, predict: Callable[[np.ndarray, int], Moments]
) -> dict[str, float]:
    """Krige some targets again from four times the sites, and warn if their means move much.

    A shift of δ standard deviations, in root mean square, adds about δ² to the squared error.
    """
    count = len(task.targets.rows)
    index = np.random.default_rng(0).choice(count, min(count, _TARGETS), replace=False)
    larger = min(_LARGER * task.sites, _MOST_SITES + task.sites)
    usual, better = (to_host(predict(index, sites)) for sites in (task.sites, larger))
    uncertain = (better.variance > 0) & np.isfinite(usual.mean + better.mean)
    squares = (usual.mean - better.mean)[uncertain] ** 2 / better.variance[uncertain]
    shift = float(np.sqrt(squares.sum() / max(len(squares), 1)))
    if shift > _MOST_SHIFT:
        more = f" --approximation vecchia:{larger // SURROUNDING} uses that many." * (
            larger <= _MOST_SITES
        )
        notify(
            f"Each target is kriged from {task.sites} sites about it. With {larger}, a sample of "
            f"the predictions moves by {shift:.2f} standard deviations.{more}"
        )
    return {"neighbourhood_shift": shift}
