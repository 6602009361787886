"""The field at the distinct locations, factorised whole or in overlapping windows.

With K the field's covariance and W the precision of the pseudo-observations at each location,
everything needs only B = I + W^½ K W^½. Locations are cut into compact blocks, and each block is
conditioned on the nearest locations in earlier blocks (Vecchia 1988; Stein, Chi and Welty 2004).
That gives B⁻¹ ≈ UUᵀ with a sparse U, at a cost in proportion to the locations. One block is exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.spatial import KDTree

from jaxgeo.core.models.interface import Params
from jaxgeo.core.models.latent import latent_jitter
from jaxgeo.core.numerics import blocks
from jaxgeo.core.numerics.arrays import AnyArray
from jaxgeo.core.numerics.batching import each
from jaxgeo.core.numerics.linalg import cholesky, log_determinant, solve_lower
from jaxgeo.core.spatial.correlation import Correlation

BLOCK, HALO = 4, 12
"""The locations in a block, and those it is conditioned on, for each of Vecchia's neighbours."""

_FEWEST_WINDOWS = 4
_MOST_KEPT_ENTRIES = 2**23


class Links(NamedTuple):
    """Where m rows' locations are in the t windows that hold any of them; w where one is not."""

    window: Int[AnyArray, " t"]
    slot: Int[AnyArray, "t m"]


def _cut(points: np.ndarray, members: np.ndarray, size: int) -> list[np.ndarray]:
    """Halve along the longest side until every block has `size` locations, but for the last."""
    if len(members) <= size:
        return [members]
    members = members[np.argsort(points[members, np.ptp(points[members], axis=0).argmax()])]
    half = -(-len(members) // size) // 2 * size
    return _cut(points, members[:half], size) + _cut(points, members[half:], size)


def _table(points: np.ndarray, size: int, halo: int) -> Int[np.ndarray, "windows w"]:
    """Blocks are taken in the order of the cuts, so the earlier ones lie along one or two sides."""
    count, cut = len(points), _cut(points, np.arange(len(points)), size)
    order, table = np.concatenate(cut), np.full((len(cut), halo + size), count, np.int32)
    for number, (row, block) in enumerate(zip(table, cut, strict=True)):
        earlier = order[: number * size]
        if len(earlier) > halo:
            rough = np.linalg.norm(points[earlier] - points[block].mean(0), axis=1)
            earlier = earlier[np.argsort(rough)[: 8 * halo]]
            earlier = earlier[np.argsort(KDTree(points[block]).query(points[earlier])[0])[:halo]]
        row[: len(earlier)], row[halo : halo + len(block)] = earlier, block
    return table


class Windows(eqx.Module):
    """n rows at l locations, in windows of w slots whose last b are the window's own block.

    Attributes:
        location: of each row.
        table: the location in each slot; l for an empty one.
    """

    correlation: Correlation
    points: Float[Array, "l d"]
    location: Int[Array, " n"]
    table: Int[Array, "windows w"]
    block: int = eqx.field(static=True)

    @classmethod
    def between(
        cls, points: np.ndarray, correlation: Correlation, neighbours: int | None = None
    ) -> "Windows":
        """Exact, unless `neighbours` is given and there are enough locations for windows to pay."""
        distinct, location = np.unique(points, axis=0, return_inverse=True)
        size, table = len(distinct), np.arange(len(distinct), dtype=np.int32)[None]
        if neighbours and size > _FEWEST_WINDOWS * (BLOCK + HALO) * neighbours:
            size, table = (
                BLOCK * neighbours,
                _table(distinct, BLOCK * neighbours, HALO * neighbours),
            )
        places, rows, slots = jax.device_put((distinct, location.ravel(), table))
        return cls(correlation, places, rows, slots, size)

    @property
    def exact(self) -> bool:
        return len(self.table) == 1

    @property
    def neighbours(self) -> int:
        return self.block // BLOCK

    def doubled(self) -> "Windows":
        points = np.asarray(self.points)[np.asarray(self.location)]
        return Windows.between(points, self.correlation, 2 * self.neighbours)

    def total(self, rows: Float[Array, "n *q"]) -> Float[Array, "l *q"]:
        return jax.ops.segment_sum(rows, self.location, len(self.points))

    def gather(self, values: Float[Array, "l *q"]) -> Float[Array, "windows w *q"]:
        return values.at[self.table].get(mode="fill", fill_value=0)

    def scatter(self, values: Float[Array, "t w *q"], window: Array | slice = np.s_[:]) -> Array:
        zeros = jnp.zeros((len(self.points), *values.shape[2:]), values.dtype)
        return zeros.at[self.table[window]].add(values, mode="drop")

    def _covariance(self, params: Params, slots: Int[Array, " w"]) -> Float[Array, "w w"]:
        points = self.points.at[slots].get(mode="clip")
        sill = params["sill"] * (1 - latent_jitter())
        return sill * self.correlation.matrix(points, points, params)

    def factoriser(self, params: Params) -> Callable[[Array], tuple[Array, Array]]:
        """From W^½ to U, as (windows, w, b), and log |B|. A small K is kept between calls."""
        width, kept = self.table.shape[1], None
        if self.exact or self.table.size * width <= _MOST_KEPT_ENTRIES:
            kept = each(lambda slots: self._covariance(params, slots), self.table)

        def one(window: tuple[Array, Array, Array | None]) -> tuple[Array, Array]:
            slots, root, matrix = window
            matrix = self._covariance(params, slots) if matrix is None else matrix
            lower = cholesky(jnp.eye(width) + root[:, None] * root * matrix)
            own = jnp.eye(width, self.block, self.block - width)
            log_det = log_determinant(lower[-self.block :, -self.block :])
            return solve_lower(lower, own, transpose=True), log_det

        def factorise(root: Float[Array, " l"]) -> tuple[Array, Array]:
            whitener, log_det = each(one, (self.table, self.gather(root), kept))
            return whitener, log_det.sum()

        return factorise

    def colour(self, params: Params, noise: Float[Array, "l r"]) -> Float[Array, "l r"]:
        """Turn standard normal noise into r draws of the field from its prior, block by block."""
        halo = self.table.shape[1] - self.block

        def extend(field: Array, window: tuple[Array, Array]) -> tuple[Array, None]:
            slots, white = window
            matrix = self._covariance(params, slots)
            matrix += params["sill"] * latent_jitter() * jnp.eye(len(slots))
            lower = cholesky(blocks.padded(matrix, slots < len(field)))
            if halo:
                known = field.at[slots[:halo]].get(mode="fill", fill_value=0)
                white = white.at[:halo].set(solve_lower(lower[:halo, :halo], known))
            return field.at[slots[halo:]].set(lower[halo:] @ white, mode="drop"), None

        return jax.lax.scan(extend, jnp.zeros_like(noise), (self.table, self.gather(noise)))[0]

    def locate(self, rows: Int[np.ndarray, "sets m"], used: Bool[np.ndarray, "sets m"]) -> Links:
        """The links of a batch of sets of rows, on the host."""
        from scipy.sparse import csr_array

        table = np.asarray(self.table)
        (count, width), cells = table.shape, np.arange(table.size)
        holds = csr_array((np.ones(table.size), (table.ravel(), cells)))
        found = holds[np.asarray(self.location)[rows[used]]].tocoo()
        which, column = (index[found.row] for index in np.nonzero(used))
        pairs, pair = np.unique(which * count + found.col // width, return_inverse=True)
        rank = np.arange(len(pairs)) - np.searchsorted(pairs, pairs // count * count)
        window = np.zeros((len(rows), min(count, rank.max() // 16 * 16 + 16)), np.int32)
        slot = np.full((*window.shape, rows.shape[1]), width, np.int32)
        window[pairs // count, rank] = pairs % count
        slot[which, rank[pair], column] = found.col % width
        return Links(window, slot)
