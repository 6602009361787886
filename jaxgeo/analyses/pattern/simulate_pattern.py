"""Simulated point patterns."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxgeo.analyses.common.parameters import check_fixed, is_number
from jaxgeo.analyses.pattern.windows import read_window
from jaxgeo.core.errors import InputError, check_choice, check_count
from jaxgeo.core.patterns import processes
from jaxgeo.core.patterns.cox import log_gaussian_cox
from jaxgeo.core.patterns.window import Points, Window
from jaxgeo.core.random import host_rng
from jaxgeo.core.spatial.correlation import FAMILIES, Correlation

_NEEDS = {
    "poisson": (),
    "thomas": ("intensity", "cluster_size", "scale"),
    "matern-cluster": ("intensity", "cluster_size", "scale"),
    "matern-inhibition": ("intensity", "scale"),
    "sequential-inhibition": ("n", "scale"),
    "log-gaussian-cox": ("sill", "range"),
}
_MAY_HAVE = {
    "poisson": ("intensity", "n"),
    "log-gaussian-cox": ("intensity", "n", "correlation", "smoothness"),
}


def simulate_pattern(
    process: str,
    *,
    window: Any = (0, 1, 0, 1),
    intensity: float | Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
    n: int | None = None,
    scale: float | None = None,
    cluster_size: float | None = None,
    correlation: str | None = None,
    sill: float | None = None,
    range: float | None = None,
    smoothness: float | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Draw one planar pattern, as a table with columns `x` and `y`.

    Cluster processes add the column `cluster`, and the Cox process `field`, its Gaussian field.

    Args:
        process: `poisson`, `thomas`, `matern-cluster`, `matern-inhibition`,
            `sequential-inhibition` or `log-gaussian-cox`.
        window: a rectangle or a polygon, as in `pattern`.
        intensity: the mean number of points per unit area. For `poisson` it may be a function of
            arrays x and y.
        n: an exact number of points, for `poisson`, `sequential-inhibition` and `log-gaussian-cox`.
        scale: a Thomas cluster's standard deviation, a Matérn cluster's radius, or the least
            distance between inhibited points.
        cluster_size: the mean number of points in a cluster.
        correlation: the family of the Cox process's field, by default `exponential`, whose
            parameters are `sill`, `range` and, for `matern`, `smoothness`.
    """
    options = {
        "intensity": intensity, "n": n, "scale": scale, "cluster_size": cluster_size,
        "correlation": correlation, "sill": sill, "range": range, "smoothness": smoothness,
    }  # fmt: skip
    given = {name: value for name, value in options.items() if value is not None}
    _check(process, given)
    key = int(host_rng(seed).integers(2**63))
    points, extra = _draw(key, process, read_window(window), given)
    return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], **extra})


def _check(process: str, given: dict[str, Any]) -> None:
    check_choice("process", process, _NEEDS)
    takes = _NEEDS[process] + _MAY_HAVE.get(process, ())
    if extra := [name for name in given if name not in takes]:
        raise InputError(f"{process} takes no {extra[0]}. It takes: {', '.join(takes)}.")
    if missing := [name for name in _NEEDS[process] if name not in given]:
        raise InputError(f"{process} needs a value for {' and '.join(missing)}.")
    surface = process == "poisson" and callable(given.get("intensity"))
    if not surface and ("intensity" in given) == ("n" in given):
        raise InputError(f"{process} needs either an intensity or n, the number of points.")
    for name in ("scale", "cluster_size") if surface else ("scale", "cluster_size", "intensity"):
        if name in given and not (is_number(given[name]) and given[name] > 0):
            raise InputError(f"{name} must be a number above 0, not {given[name]!r}.")
    if "n" in given:
        check_count("n", given["n"])
        processes.check_expected(given["n"])


def _draw(
    key: int, process: str, window: Window, given: dict[str, Any]
) -> tuple[Points, dict[str, np.ndarray]]:
    intensity: Any = given.get("intensity")
    match process:
        case "poisson" if callable(intensity):
            return processes.thinned_poisson(key, window, intensity, given.get("n")), {}
        case "poisson" if "n" in given:
            return window.sample(host_rng(key), given["n"]), {}
        case "poisson":
            return processes.poisson(key, window, intensity), {}
        case "matern-inhibition":
            return processes.matern_inhibition(key, window, intensity, given["scale"]), {}
        case "sequential-inhibition":
            return processes.sequential_inhibition(key, window, given["n"], given["scale"]), {}
        case "log-gaussian-cox":
            return _cox(key, window, given)
    shape = given["cluster_size"], given["scale"], process == "matern-cluster"
    points, family = processes.cluster(key, window, intensity, *shape)
    return points, {"cluster": family}


def _cox(key: int, window: Window, given: dict[str, Any]) -> tuple[Points, dict[str, np.ndarray]]:
    family = given.get("correlation", "exponential")
    check_choice("correlation", family, FAMILIES)
    if (family == "matern") != ("smoothness" in given):
        raise InputError("correlation='matern' and smoothness go together. Give both or neither.")
    names = [name for name in ("sill", "range", "smoothness") if name in given]
    params = check_fixed({name: given[name] for name in names}, names)
    count = {name: given[name] for name in ("intensity", "n") if name in given}
    correlation = Correlation(family, params.get("smoothness"))
    points, field = log_gaussian_cox(key, window, correlation, params, **count)
    return points, {"field": field}
