"""Inverse-distance, linear and spline interpolation, for `krige`."""

from functools import partial

import numpy as np
from scipy.spatial import QhullError

from jaxgeo.analyses.common.parameters import is_number
from jaxgeo.analyses.krige.kriging_task import Task
from jaxgeo.analyses.krige.predictions import Columns
from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.geostat import interpolation
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.runtime.mapping import spread

BASELINES = ("idw", "linear", "spline")


def _flatten(dataset: Dataset, points: np.ndarray, method: str) -> np.ndarray:
    """Centre the points. Linear and spline surfaces see the globe in stereographic projection."""
    centre = dataset.points.mean(axis=0)
    if dataset.radius is None or method == "idw":
        return points - centre
    up, *plane = np.linalg.svd(centre[None])[2]
    height = points @ up * np.sign(up @ centre) / dataset.radius
    return 2 * (points @ np.transpose(plane)) / np.maximum(1 + height, 1e-9)[:, None]


def interpolate(task: Task, method: str, power: float) -> Columns:
    dataset, targets, neighbours = task.dataset, task.targets, task.neighbours
    if dataset.terms != ("Intercept",):
        raise InputError(f"--method {method} takes no covariates. Drop them, or use --method reml.")
    if not (is_number(power) and power > 0):
        raise InputError(f"power must be a number above 0, not {power!r}.")
    surface = {
        "idw": partial(
            interpolation.inverse_distance,
            power=power,
            neighbours=neighbours,
            radius=dataset.radius,
        ),
        "linear": partial(interpolation.linear),
        "spline": partial(interpolation.spline, neighbours=neighbours),
    }[method]
    sites, y = _flatten(dataset, dataset.points, method), dataset.y

    def without(site: int) -> np.ndarray:
        return surface(np.delete(sites, site, axis=0), np.delete(y, site), sites[[site]])

    try:
        if task.leaves_out:
            mean = np.concatenate(spread(without, range(len(y)), "Leaving out each site"))
        else:
            mean = surface(sites, y, _flatten(dataset, targets.points, method))
    except (QhullError, ValueError) as error:
        raise InputError(
            f"--method {method} needs at least three sites that are not on one line, in every "
            "neighbourhood. Use more --neighbours, or --method idw."
        ) from error
    if outside := np.isnan(mean).sum():
        notify(f"No linear prediction exists outside the sites' convex hull ({outside:,} targets).")
    columns = {"mean": mean, "variance": np.full_like(mean, np.nan)}
    back = dataset.back_transform
    return columns if back is None else columns | {"original_value": back(mean)}
