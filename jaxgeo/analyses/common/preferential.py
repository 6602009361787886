"""From a dataset and its window to the covariance of the preferential model."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgeo.analyses.common.scaling import Scaling
from jaxgeo.analyses.pattern.windows import Frame, frame_of
from jaxgeo.core.errors import InputError
from jaxgeo.core.models.build import make_covariance
from jaxgeo.core.models.location_posterior import NODES, Grid, Table
from jaxgeo.core.models.preferential import GivenSites
from jaxgeo.core.models.scales import Scales, on_device
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.runtime.resources import array_budget

_CELLS, _MOST_BOX_CELLS = 400, 20_000


def checked_frame(dataset: Dataset, correlation: Correlation, window: Any) -> Frame:
    if window is None:
        raise InputError(
            "The preferential model needs the region from which the sites were chosen. Give "
            "--window XMIN,XMAX,YMIN,YMAX, or a polygon's file."
        )
    if correlation.parameters != ("range",):
        raise InputError(
            "The preferential model's correlation may have only a range to fit. Drop --anisotropy, "
            "and give the Matérn a smoothness, as in --fix smoothness=1.5."
        )
    if len(dataset.y) > (most := math.isqrt(array_budget() // (24 * NODES))):
        raise InputError(
            f"The preferential model fits at most {most:,} sites in the memory budget, and there "
            f"are {len(dataset.y):,}. Raise --memory."
        )
    frame = frame_of(dataset, window)
    try:
        frame.place(dataset, "sites")
    except InputError as error:
        raise InputError(
            f"{error} For a polygon, buffer it until it holds them, or use --window hull."
        ) from error
    return frame


def _lattice(k: int) -> np.ndarray:
    return (np.indices((k, k)).reshape(2, -1).T + 0.5) / k


def _grid(scaling: Scaling, frame: Frame) -> Grid:
    """Nearly square cells, about `_CELLS` of them inside the window."""
    window, dataset = frame.stated, scaling.dataset

    def width(points: np.ndarray) -> np.ndarray:
        return np.cos(np.radians(points[..., 1] * dataset.geographic))

    sides = window.sides * [width(window.low + window.sides / 2), 1]
    in_box = min(_CELLS * window.sides.prod() / window.area, _MOST_BOX_CELLS)
    shape = np.maximum(np.round(sides * np.sqrt(in_box / sides.prod())), 1).astype(int)
    step, corners = window.sides / shape, np.indices(tuple(shape)).reshape(2, -1).T[:, None]
    probes = window.low + step * (corners + _lattice(6))
    inside = window.contains(probes.reshape(-1, 2)).reshape(len(corners), -1).sum(1)
    places = (frame._unwrapped(dataset) - window.low) // step
    cell = np.ravel_multi_index(tuple(places.astype(int).T), tuple(shape), mode="clip")
    inside[cell] = np.maximum(inside[cell], 1)
    kept = np.flatnonzero(inside)
    area = (inside * width(probes[:, 0]))[kept]
    nodes = (window.low + step * (corners[kept] + _lattice(2))).reshape(-1, 2)
    nodes = scaling.nodes(nodes, None).reshape(len(kept), 4, -1)
    return Grid(nodes, area / area.sum(), np.searchsorted(kept, cell))


def given_sites(
    dataset: Dataset,
    scales: Scales,
    correlation: Correlation,
    fixed: Mapping[str, float],
    window: Any,
) -> GivenSites:
    scaling = Scaling(dataset, scales)
    grid = _grid(scaling, checked_frame(dataset, correlation, window))
    plain: Any = make_covariance(dataset.points, correlation, scales)
    reach = scaling.params(fixed).get("range")
    table = Table.of(scaling.sample.points, grid, plain.correlation, reach)
    return GivenSites(plain.correlation, plain.lags, *on_device((table, grid.nodes.mean(1))))
