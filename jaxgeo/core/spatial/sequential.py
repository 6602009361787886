"""A Gaussian field as a sequence of sites, each given a few earlier ones (Vecchia 1988).

A site's family is its neighbours followed by itself. With A the family's covariance and u the last
row of the inverse of its Cholesky factor, uᵀx is standard normal and independent of the earlier
sites. Those rows make up a sparse triangular U, with Ux ~ N(0, I) and so precision UᵀU.
"""

from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxgeo.core.numerics import blocks
from jaxgeo.core.numerics.arrays import AnyArray
from jaxgeo.core.numerics.batching import is_vectorised
from jaxgeo.core.numerics.linalg import solve_lower
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.core.spatial.neighbours import earlier_neighbours, search_tree

_BATCH_ON_CPU, _BATCH_ON_ACCELERATOR = 64, 2048
_MANY_SITES = 16_000
_MOST_TAPED_SITES = 2048  # A gradient that keeps every family's matrices needs 8 kB a site.
_SUBSTITUTED_AT_ONCE = 128


class Families(eqx.Module):
    """Families of w sites, in b batches of c. A slot that holds no site is −1.

    Batches are computed one after another on every device, so that the w × w matrices of only one
    are in memory. The family at (i, j) is number i·c + j.
    """

    sites: Int[AnyArray, "b w c"]

    @classmethod
    def of(cls, table: Int[np.ndarray, "n w"]) -> "Families":
        most = _BATCH_ON_ACCELERATOR if is_vectorised() else _BATCH_ON_CPU
        size = min(most, 1 << (len(table) - 1).bit_length())
        table = np.pad(
            table.astype(np.int32), ((0, -len(table) % size), (0, 0)), constant_values=-1
        )
        return cls(jnp.asarray(table.reshape(-1, size, table.shape[1]).swapaxes(1, 2)))

    @property
    def table(self) -> Int[AnyArray, "families w"]:
        return self.sites.swapaxes(1, 2).reshape(-1, self.sites.shape[1])

    @property
    def used(self) -> Array:
        """Which families are not padding."""
        return jnp.ravel(self.sites[:, -1] >= 0)

    def whiten(
        self,
        correlation: Correlation,
        params: Mapping[str, ArrayLike],
        points: Float[Array, "n d"],
        columns: Float[Array, "n q"],
    ) -> tuple[Float[Array, "b w c"], Float[Array, "families q"], Float[Array, " families"]]:
        """The entries of U, the product UZ, and each last site's conditional variance.

        The covariance is sill·R + nugget·I. The nugget may differ from site to site. Padding has
        a product of 0 and a variance of 1.
        """
        b, w, c = self.sites.shape
        first, second = np.triu_indices(w, 1)
        sill, nugget = params["sill"], jnp.asarray(params["nugget"])
        by_axis, by_column = jnp.transpose(points), jnp.transpose(columns)  # the batch goes last

        def whiten(sites: Int[Array, "w c"]) -> tuple[Array, Array, Array]:
            present, sites = sites >= 0, jnp.maximum(sites, 0).astype(jnp.uint32)
            at, values = (
                a.at[:, sites].get(mode="promise_in_bounds") for a in (by_axis, by_column)
            )
            lags = correlation.lags(*(jnp.moveaxis(at[:, i], 0, -1) for i in (first, second)))
            above = jnp.where(present[first] & present[second], sill * correlation(lags, params), 0)
            total = sill + (nugget[sites] if nugget.ndim else nugget)
            u = blocks.whiten_last(above, jnp.where(present, total, 1), b * c >= _MANY_SITES)
            product = sum(u[slot] * values[:, slot] for slot in range(w)) * present[-1]
            return u, product.T, u[-1] ** -2

        step = jax.checkpoint(whiten) if b * c > _MOST_TAPED_SITES else whiten
        entries, product, variance = jax.lax.map(step, self.sites)
        return entries, product.reshape(b * c, columns.shape[1]), variance.ravel()

    def batch_bytes(self) -> int:
        """The working memory of one batch, roughly."""
        _, w, c = self.sites.shape
        return 48 * w * w * c


def families_in_order(
    points: Float[np.ndarray, "n d"],
    order: Int[np.ndarray, " k"],
    count: int,
    start: int = 0,
    room: int = 0,
) -> tuple[Families, Int[np.ndarray, " m"]]:
    """The families of `order[start:]`, and their numbers in that order.

    They are stored with near sites together, which share their neighbours in the cache. Padding
    brings them up to `room`.
    """
    ordered = points[order]
    stored = search_tree(ordered[start:]).indices
    table = earlier_neighbours(ordered, min(count, len(order) - 1), start)[stored]
    sites = np.append(order, -1).astype(np.int32)
    table = np.column_stack([sites[table], sites[start + stored]])
    table = np.pad(table, ((0, max(room - len(table), 0)), (0, 0)), constant_values=-1)
    return Families.of(table), np.argsort(stored).astype(np.int32)


def substitute(
    families: Families,
    sequence: Int[AnyArray, " m"],
    entries: Float[Array, "b w c"],
    values: Float[Array, "n fields"],
) -> Float[Array, "n fields"]:
    """Solve Ux = noise, visiting the families in `sequence`.

    `values` holds standard normal noise at those families' own sites, and the known field at the
    others. Each step solves a short run of sites as one dense triangular system, so the number of
    steps is fixed and the solution can be differentiated.
    """
    n, w, size = len(values), entries.shape[1], _SUBSTITUTED_AT_ONCE
    padding = ((0, -len(sequence) % size), (0, 0))
    table = jnp.pad(families.table[sequence], padding, constant_values=-1).reshape(-1, size, w)
    table = jnp.where(table < 0, n, table)
    rows = jnp.pad(entries.swapaxes(1, 2).reshape(-1, w)[sequence], padding).reshape(-1, size, w)
    turn = jnp.full(n + 1, -1).at[table[..., -1].ravel()].set(jnp.arange(table[..., -1].size))
    turn, own = turn.at[n].set(-1), jnp.arange(size)

    def step(x: Array, run: tuple[Array, Array, Array]) -> tuple[Array, None]:
        sites, u, first = run
        place = turn[sites[:, :-1]] - first
        within = place >= 0
        lower = jnp.diag(jnp.where(sites[:, -1] < n, u[:, -1], 1))
        lower = lower.at[own[:, None], jnp.maximum(place, 0)].add(jnp.where(within, u[:, :-1], 0))
        known = (jnp.where(within, 0, u[:, :-1])[..., None] * x[sites[:, :-1]]).sum(1)
        return x.at[sites[:, -1]].set(solve_lower(lower, x[sites[:, -1]] - known)), None

    runs = table, rows, size * jnp.arange(len(table))
    return jax.lax.scan(step, jnp.pad(values, ((0, 1), (0, 0))), runs)[0][:n]
