"""Vecchia's (1988) approximation: each site conditions on its nearest earlier neighbours alone.

That is a Gaussian model in its own right, with the sparse precision Q = UᵀU, so the held-out
kernel applies to it unchanged and a refit conditions the same joint distribution.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxgeo.core.models.covariance import Conditional, Covariance, Gram, Terms, condition_on_rest
from jaxgeo.core.models.interface import Params, Request, Split, Tempering
from jaxgeo.core.numerics import blocks
from jaxgeo.core.numerics.batching import call, each
from jaxgeo.core.numerics.linalg import cholesky, solve_lower
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.core.spatial.neighbours import earlier_neighbours

_SITES_IN_A_BATCH = 64


class Links(NamedTuple):
    """The products of two entries of the flattened U that add up to a split's block of Q.

    Attributes:
        cell: where the product goes in the flattened block; past its end for padding.
    """

    first: Int[Array, " e"]
    second: Int[Array, " e"]
    cell: Int[Array, " e"]


def _pair_lags(correlation: Correlation, points: Array, sites: Int[Array, "b w c"]) -> Array:
    first, second = np.triu_indices(sites.shape[1], 1)
    return jax.lax.map(lambda s: correlation.lags(points[s[first]], points[s[second]]), sites)


def _block(entries: Array, whitened: Array, split: Split, width: int) -> tuple[Array, Array]:
    """Q_VV and (Qr)_V, from the entries of U and from Ur, with any trailing axes they have."""
    m, (first, second, cell) = len(split.rows), split.links
    precision = jax.ops.segment_sum(entries[first] * entries[second], cell, m * m)
    slot = jnp.where(first == second, cell // m, m)
    gradient = jax.ops.segment_sum(entries[first] * whitened[first // width], slot, m)
    return precision.reshape(m, m, -1), gradient


class Vecchia(Covariance):
    """Sites are held in b batches of c, each with w slots: its neighbours, then itself."""

    sites: Int[Array, "b w c"]
    present: Bool[Array, "b w c"]
    lags: Array

    @classmethod
    def between(cls, points: np.ndarray, correlation: Correlation, neighbours: int) -> "Vecchia":
        n = len(points)
        table = np.c_[earlier_neighbours(points, min(neighbours, n - 1)), np.arange(n)]
        table = np.pad(table, ((0, -n % _SITES_IN_A_BATCH), (0, 0)), constant_values=-1)
        table = table.reshape(-1, _SITES_IN_A_BATCH, table.shape[1]).swapaxes(1, 2)
        sites = jnp.asarray(np.maximum(table, 0).astype(np.int32))
        return cls(
            correlation,
            sites,
            jnp.asarray(table >= 0),
            call(_pair_lags, correlation, points, sites),
        )

    @property
    def width(self) -> int:
        return self.sites.shape[1]

    def _whiten(self, params: Params, columns: Float[Array, "n q"]) -> tuple[Array, Array, Array]:
        """The rows of U, the product UZ, and each site's conditional variance."""
        width, total = self.width, params["sill"] + params["nugget"]
        pair = np.zeros((width, width), np.int32)
        pair[np.triu_indices(width, 1)] = np.arange(width * (width - 1) // 2)
        pair, identity = pair + pair.T, np.eye(width, dtype=bool)[:, :, None]

        @jax.checkpoint
        def whiten(batch: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            sites, present, lags = batch
            matrix = (params["sill"] * self.correlation(lags, params))[pair]
            matrix = jnp.where(identity, total, matrix * (present[:, None] & present))
            weights, variance = blocks.regress_last(matrix)
            rows = jnp.concatenate([-weights, jnp.ones_like(variance)[None]]) * jax.lax.rsqrt(
                variance
            )
            return rows.T, (rows[..., None] * columns[sites]).sum(0), variance

        batches = each(whiten, (self.sites, self.present, self.lags))
        rows, whitened, variance = (a.reshape(-1, *a.shape[2:])[: len(columns)] for a in batches)
        return rows.ravel(), whitened, variance

    def grams(self, columns: Float[Array, "n q"], tempering: Tempering) -> Callable[[Params], Gram]:
        split = tempering.split
        dropped = jnp.stack([split.left_out, split.left_out & ~split.scored]).astype(columns.dtype)

        def grams(params: Params) -> Gram:
            entries, whitened, variance = self._whiten(params, columns)
            precision, gradient = _block(entries[:, None], whitened, split, self.width)
            lower = cholesky(blocks.padded(precision[..., 0], split.left_out))
            solved = solve_lower(lower, gradient)
            return Gram(
                whitened.T @ whitened - jnp.einsum("gm,ma,mb->gab", dropped, solved, solved),
                jnp.log(variance).sum() + dropped @ (2 * jnp.log(jnp.diagonal(lower))),
                len(columns) - dropped.sum(1),
                variance.min() / (params["sill"] + params["nugget"]),
            )

        return grams

    def factorise(
        self, params: Params, residual: Float[Array, " n"], request: Request
    ) -> tuple[Terms, PyTree]:
        entries, whitened, variance = self._whiten(params, residual[:, None])
        return Terms(jnp.log(variance).sum(), (whitened**2).sum()), (entries, whitened[:, 0])

    def condition(
        self, whole: Terms, factors: PyTree, split: Split, request: Request
    ) -> Conditional:
        entries, whitened = factors
        return condition_on_rest(
            *_block(entries, whitened, split, self.width), split, request.scored
        )

    def _table(self) -> Int[np.ndarray, "n w"]:
        table = np.where(self.present, self.sites, -1).swapaxes(1, 2).reshape(-1, self.width)
        return table[table[:, -1] >= 0]

    def colour(self, params: Params, noise: Float[Array, " n"]) -> Float[Array, " n"]:
        """Solve Ux = noise by repeated substitution, which ends since U is triangular in order."""
        rows = self._whiten(params, noise[:, None])[0].reshape(-1, self.width)
        neighbours = self.sites.swapaxes(1, 2).reshape(-1, self.width)[: len(noise), :-1]

        def substitute(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x, _, count = state
            return (noise - (rows[:, :-1] * x[neighbours]).sum(1)) / rows[:, -1], x, count + 1

        start = (noise, noise + 1, jnp.array(0))
        return jax.lax.while_loop(
            lambda s: (s[0] != s[1]).any() & (s[2] < len(noise)), substitute, start
        )[0]

    def locate(self, splits: Split) -> Split:
        from scipy.sparse import csr_array

        table, m = self._table(), splits.rows.shape[1]
        entries = np.flatnonzero(table >= 0)
        shape = (len(table), table.size)
        by_site = csr_array((np.ones(len(entries)), (table.ravel()[entries], entries)), shape)
        found = []
        for rows, left_out in zip(splits.rows, splits.left_out, strict=True):
            slots = np.flatnonzero(left_out)
            touching = by_site[rows[slots]].tocoo()
            entry, slot = touching.col, slots[touching.row]
            at = (np.arange(len(entry)), entry // self.width)
            in_row = csr_array((np.ones(len(entry)), at), (len(entry), len(table)))
            a, b = (in_row @ in_row.T).nonzero()
            found.append(np.stack([entry[a], entry[b], slot[a] * m + slot[b]]))
        longest = max(4 * m * self.width, *(links.shape[1] for links in found))
        padded = np.zeros((3, len(found), 2 ** (longest - 1).bit_length()), np.int32)
        padded[2] = m * m
        for index, links in enumerate(found):
            padded[:, index, : links.shape[1]] = links
        return splits._replace(links=Links(*padded))

    def draw_bytes(self) -> int:
        return 24 * self.sites.size
