"""Where `krige` predicts: the rows of a table, a grid, or blocks around either."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxgeo.analyses.common.parameters import number_list
from jaxgeo.core.errors import InputError
from jaxgeo.core.spatial.distance import globe_points
from jaxgeo.dataset.dataset import Dataset, Targets
from jaxgeo.dataset.degrees import unwrapped
from jaxgeo.dataset.wording import some
from jaxgeo.runtime.resources import GIB, array_budget

Block = tuple[float, float] | None
"""Width and height, in the units of the coordinate columns; `None` for points."""

DEFAULT_GRID = 64
_BLOCK_NODES = (np.arange(4) - 1.5) / 4
_BYTES_PER_VALUE = 64
_WIDEST_BLOCK = 45


def check_room(targets: float, columns: int) -> None:
    """Refuse a table of predictions that the memory budget could not hold."""
    if (needed := targets * columns * _BYTES_PER_VALUE) > array_budget():
        raise InputError(
            f"{columns} columns at {targets:,.0f} targets need about {needed / GIB:.1f} GiB, more "
            "than the memory budget. Ask for fewer, predict in parts with --at, or raise --memory."
        )


def grid_targets(dataset: Dataset, grid: Any, columns: int) -> Targets:
    """The centres of cells that tile the sites' bounding box, x varying fastest."""
    counts = np.array(number_list("grid", grid))
    if len(counts) not in (1, 2) or (counts < 1).any() or (counts % 1).any():
        raise InputError(
            f"grid must be the cells along the longer side, or NX,NY, such as 100; not {grid!r}."
        )
    used = {header for header, _ in dataset.coding.formula.covariate_columns()}
    rasters = [
        header for band in dataset.table.bands for header in dataset.table.matches(band.name)
    ]
    known = {*dataset.coord_names, *(dataset.stated or dataset.axes).names, *rasters}
    if lacking := sorted(used - known):
        raise InputError(
            f"The formula needs {some(lacking)} at the prediction sites, and a grid has only "
            "coordinates. Pass a file with those columns to --at, or rasters of them to --raster."
        )
    x, y = dataset.coords.T
    axes = (unwrapped(x) if dataset.geographic else x, y)
    sides = np.ptp(axes, axis=1)
    if len(counts) == 1:
        counts = np.maximum(1, np.round(counts * sides / sides.max()))
    check_room(counts.prod(), columns)
    east, north = (
        axis.min() + side * (np.arange(count) + 0.5) / count
        for axis, side, count in zip(axes, sides, counts, strict=True)
    )
    if dataset.geographic:
        east = east % 360 if x.max() > 180 else (east + 180) % 360 - 180
    cells = (centres.ravel() for centres in np.meshgrid(east, north))
    return dataset.targets(dict(zip(dataset.coord_names, cells, strict=True)))


def block_sides(block: Any) -> Block:
    if block is None:
        return None
    sides = number_list("block", block)
    if len(sides) not in (1, 2) or min(sides) <= 0:
        raise InputError(f"block must be a positive width, or WIDTH,HEIGHT; not {block!r}.")
    return sides[0], sides[-1]


def nodes_of(
    coords: Float[np.ndarray, "m 2"], geographic: bool, block: Block
) -> Float[np.ndarray, "m k d"]:
    """The points that each target is the mean of: itself, or 4 × 4 across its block."""
    nodes = coords[:, None]
    if block is not None:
        if geographic and max(block) > _WIDEST_BLOCK:
            raise InputError(
                f"The sites are on the globe, so --block is in degrees, and {max(block):g} is too "
                "wide. One kilometre is about 0.009 degrees of latitude."
            )
        nodes = nodes + np.stack(np.meshgrid(_BLOCK_NODES, _BLOCK_NODES), -1).reshape(-1, 2) * block
    return globe_points(nodes.reshape(-1, 2)).reshape(len(nodes), -1, 3) if geographic else nodes
