"""Cut a fine map into tiles, and decide which of them `krige_tile` can serve."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from jaxgeo.analyses.common.scaling import Scaling
from jaxgeo.analyses.krige.kriging_task import Task
from jaxgeo.core.geostat.kriging import Kriging, Moments, Support
from jaxgeo.core.geostat.tiles import PROXIES, krige_tile
from jaxgeo.core.numerics.batching import call, to_host
from jaxgeo.core.numerics.precision import current_precision

_FEWEST_TARGETS, _FEWEST_SITES = 50_000, 120
_REACH = 3.5  # sites within this many half-diagonals of a tile's centre are near


def compact_order(coords: Float[np.ndarray, "m 2"], size: int) -> Int[np.ndarray, " m"]:
    """An order in which each run of `size` fills a box, by halving the longer side."""
    pending, done = [np.arange(len(coords))], []
    x, y = np.ascontiguousarray(coords.T)
    while pending:
        part = pending.pop()
        if len(part) <= size:
            done.append(part)
            continue
        cut, along = size * (-(-len(part) // size) // 2), max(x[part], y[part], key=np.ptp)
        part = part[np.argpartition(along, cut)]
        pending += [part[cut:], part[:cut]]
    return np.concatenate(done)


def may_tile(task: Task, family: str) -> bool:
    """The spherical correlation has a kink at its range, and float32 lacks the digits."""
    sizes = len(task.targets.rows) >= _FEWEST_TARGETS and task.sites >= _FEWEST_SITES
    plain = task.block is None and not task.leaves_out and task.sites == len(task.dataset.y)
    return sizes and plain and family != "spherical" and current_precision() == "float64"


@dataclass(frozen=True)
class Tiling:
    """`near` sites are treated exactly in every tile, so that one program serves them all."""

    task: Task
    scaling: Scaling
    near: int

    @classmethod
    def of(cls, task: Task, scaling: Scaling, tiles: list[np.ndarray]) -> "Tiling | None":
        some = tiles[:: max(1, len(tiles) // 32)]
        counts = [cls(task, scaling, 0)._survey(tile)[2] for tile in some]
        near = 8 * int(np.quantile(counts, 0.9) // 8 + 1)
        return cls(task, scaling, near) if near < task.sites // 4 else None

    def _survey(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """The targets' places in their tile, its proxies, and how many sites are near it."""
        coords = np.ascontiguousarray(self.task.targets.coords[index].T)
        low, high = coords.min(1), coords.max(1)
        middle, half = (low + high) / 2, (high - low) / 2
        proxies = self.scaling.nodes(middle + half * PROXIES, None)
        centre = proxies.mean((0, 1))
        reach = _REACH * np.linalg.norm(proxies - centre, axis=-1).max()
        count = self.scaling.tree.query_ball_point(centre, reach, return_length=True)
        return (coords.T - middle) / np.where(half > 0, half, 1), proxies, int(count)

    def predict(self, kriging: Kriging, support: Support, index: np.ndarray) -> Moments | None:
        places, proxies, count = self._survey(index)
        if count > 1.5 * self.near:
            return None
        near = self.scaling.tree.query(proxies.mean((0, 1)), self.near)[1]
        moments, sound = to_host(call(krige_tile, kriging, support, places, proxies, near))
        return moments if sound else None
