"""Vecchia's (1988) approximation: each site conditions on its nearest earlier neighbours alone.

That is a Gaussian model in its own right, with the sparse precision Q = UᵀU, so the held-out
kernel applies to it unchanged and a refit conditions the same joint distribution.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxgeo.core.models.covariance import Conditional, Covariance, Gram, Terms, condition_on_rest
from jaxgeo.core.models.interface import Params, Request, Split, Tempering
from jaxgeo.core.numerics import blocks
from jaxgeo.core.numerics.linalg import cholesky, solve_lower
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.core.spatial.neighbours import shuffled
from jaxgeo.core.spatial.sequential import Families, families_in_order, substitute


class Links(NamedTuple):
    """The products of two entries of the flattened U that add up to a split's block of Q.

    Attributes:
        cell: where the product goes in the flattened block; past its end for padding.
    """

    first: Int[Array, " e"]
    second: Int[Array, " e"]
    cell: Int[Array, " e"]


class Vecchia(Covariance):
    """Memory is linear in the sites: their distances are measured afresh at each evaluation.

    Attributes:
        sequence: the families' numbers, in the order of conditioning.
    """

    points: Float[Array, "n d"]
    families: Families
    sequence: Int[Array, " n"]

    @classmethod
    def between(cls, points: np.ndarray, correlation: Correlation, neighbours: int) -> "Vecchia":
        families, sequence = families_in_order(points, shuffled(len(points)), neighbours)
        return cls(correlation, jnp.asarray(points), families, jnp.asarray(sequence))

    def thinned(self, count: int) -> "Vecchia":
        """The terms of about `count` sites spread over the region, each with its own neighbours.

        Their sum is a composite likelihood, whose mode is a cheap start for that of the whole.
        """
        table = np.asarray(self.families.table)
        return replace(self, families=Families.of(table[:: -(-len(table) // count)]))

    def gram(
        self, params: Params, columns: Float[Array, "n q"], families: Families
    ) -> tuple[Gram, PyTree]:
        """ZᵀQZ and log |Σ| from these families' rows of U, with those rows and UZ."""
        entries, whitened, variance = families.whiten(
            self.correlation, params, self.points, columns
        )
        nugget, size = jnp.asarray(params["nugget"]), families.used.sum(dtype=variance.dtype)
        total = params["sill"] + (nugget[families.sites[:, -1].ravel()] if nugget.ndim else nugget)
        pivot = jnp.where(families.used, variance / total, 1).min()
        gram = Gram(whitened.T @ whitened, jnp.log(variance).sum(), size, pivot)
        return gram, (entries.ravel(), whitened)

    def precision(
        self, params: Params, columns: Float[Array, "n q"], request: Request
    ) -> tuple[Gram, PyTree]:
        return self.gram(params, columns, self.families)

    def _family(self, entry: Array | np.ndarray) -> Array | np.ndarray:
        _, w, c = self.families.sites.shape
        return entry // (w * c) * c + entry % c

    def block(self, factors: PyTree, split: Split) -> tuple[Array, Array]:
        """Q_VV and (QZ)_V. Entries with a last axis of draws give Q_VV that axis too."""
        (entries, whitened), m, (first, second, cell) = factors, len(split.rows), split.links
        precision = jax.ops.segment_sum(entries[first] * entries[second], cell, m * m)
        terms = entries[first].reshape(len(first), -1) * whitened[self._family(first)]
        gradient = jax.ops.segment_sum(terms, jnp.where(first == second, cell // m, m), m)
        return precision.reshape(m, m, *entries.shape[1:]), gradient

    def grams(self, columns: Float[Array, "n q"], tempering: Tempering) -> Callable[[Params], Gram]:
        split = tempering.split
        dropped = jnp.stack([split.left_out, split.left_out & ~split.scored]).astype(columns.dtype)

        def grams(params: Params) -> Gram:
            whole, factors = self.gram(params, columns, self.families)
            precision, gradient = self.block(factors, split)
            lower = cholesky(blocks.padded(precision, split.left_out))
            solved = solve_lower(lower, gradient)
            return Gram(
                whole.matrix - jnp.einsum("gm,ma,mb->gab", dropped, solved, solved),
                whole.log_det + dropped @ (2 * jnp.log(jnp.diagonal(lower))),
                len(columns) - dropped.sum(1),
                whole.pivot,
            )

        return grams

    def factorise(
        self, params: Params, residual: Float[Array, " n"], request: Request
    ) -> tuple[Terms, PyTree]:
        whole, (entries, whitened) = self.precision(params, residual[:, None], request)
        return Terms(whole.log_det, whole.matrix[0, 0]), (entries, whitened[:, 0])

    def condition(
        self, whole: Terms, factors: PyTree, split: Split, request: Request
    ) -> Conditional:
        return condition_on_rest(*self.block(factors, split), split, request.scored)

    def colour(self, params: Params, noise: Float[Array, " n"]) -> Float[Array, " n"]:
        entries = self.families.whiten(self.correlation, params, self.points, noise[:, None])[0]
        return substitute(self.families, self.sequence, entries, noise[:, None])[:, 0]

    def locate(self, splits: Split) -> Split:
        from scipy.sparse import csr_array

        (count, m), n = splits.rows.shape, len(self.points)
        split, slot = np.nonzero(splits.left_out)
        sites, rows = np.asarray(self.families.sites).ravel(), np.asarray(splits.rows)[split, slot]
        wanted = np.zeros(n + 1, bool)
        wanted[rows] = True
        entries = np.flatnonzero(wanted[sites])
        by_site = csr_array(
            (np.ones(len(entries), bool), (sites[entries], entries)), (n, sites.size)
        )
        touching = by_site[rows].tocoo()
        entry, split, slot = touching.col, split[touching.row], slot[touching.row]
        # Two entries are linked if they are in one family and one split.
        group = np.unique(split * sites.size + self._family(entry), return_inverse=True)[1]
        at, shape = (np.arange(len(entry)), group), (len(entry),) * 2
        member = csr_array((np.ones(len(entry), bool), at), shape)
        a, b = (member @ member.T).nonzero()
        sizes = np.bincount(split[a], minlength=count)
        longest = max(4 * m * self.families.sites.shape[1], int(sizes.max()))
        links = np.zeros((3, count, 2 ** (longest - 1).bit_length()), np.int32)
        links[2] = m * m
        place = np.arange(len(a)) - (sizes.cumsum() - sizes)[split[a]]
        links[:, split[a], place] = entry[a], entry[b], slot[a] * m + slot[b]
        return splits._replace(links=Links(*links))

    def draw_bytes(self) -> int:
        return 24 * self.families.sites.size + self.families.batch_bytes()
