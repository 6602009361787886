"""Vecchia's approximation for one split that leaves out too many sites for a dense block.

The training sites T come first in the order, and the scored sites V after them. Then the rows of U
for T give f(y_T) and those for V give f(y_V | y_T), so nothing of V's size is factorised. Each
scored site's own predictive is kriged from the training sites about it.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxgeo.core.models.covariance import Conditional, Gram, Terms
from jaxgeo.core.models.interface import Params, Request, Split
from jaxgeo.core.models.vecchia import Vecchia
from jaxgeo.core.spatial.neighbours import SURROUNDING, search_tree, shuffled, surrounding
from jaxgeo.core.spatial.sequential import Families, families_in_order


class VecchiaFold(Vecchia):
    """`families` are those of T. It serves quadrature, for the one split that it was made for.

    Attributes:
        joint: of V, each given T and the earlier of V.
        marginal: of V, each given T alone, in the order of the split's last slots.
    """

    joint: Families
    marginal: Families

    @classmethod
    def of(cls, whole: Vecchia, split: Split, request: Request) -> "VecchiaFold":
        """Padded to the sizes in `request`, so that all folds share one program."""
        points, count = np.asarray(whole.points, float), whole.families.sites.shape[1] - 1
        roles, order = np.zeros(len(points), int), shuffled(len(points))
        roles[split.rows[split.left_out]] = 2 - split.scored[split.left_out]
        training, scored = (order[roles[order] == role] for role in (0, 1))
        rows, used = split.rows[-request.scored :], split.scored[-request.scored :]
        about = min(SURROUNDING * count, len(training))
        near = training[
            surrounding(search_tree(points[training]), points[rows], about, _centre(whole))
        ]
        sizes = request.trained, request.scored
        parts: Sequence[tuple[np.ndarray, int]] = (
            (training, 0),
            (np.r_[training, scored], len(training)),
        )
        trained, joint = (
            families_in_order(points, sites, count, start, room)[0]
            for (sites, start), room in zip(parts, sizes, strict=True)
        )
        marginal = Families.of(np.where(used[:, None], np.c_[near, rows], -1))
        return cls(whole.correlation, whole.points, trained, whole.sequence[:0], joint, marginal)

    def trained(self) -> Vecchia:
        """The likelihood of T alone."""
        return Vecchia(self.correlation, self.points, self.families, self.sequence)

    def precision(
        self, params: Params, columns: Float[Array, "n q"], request: Request
    ) -> tuple[Gram, PyTree]:
        trained, scored = (self.gram(params, columns, f)[0] for f in (self.families, self.joint))
        whole = jax.tree.map(jnp.add, trained, scored)
        return whole._replace(pivot=jnp.minimum(trained.pivot, scored.pivot)), (scored, columns)

    def condition_columns(
        self, params: Params, whole: Gram, factors: PyTree, splits: Split, request: Request
    ) -> Conditional:
        (scored, columns), k = factors, request.scored
        _, whitened, variance = self.marginal.whiten(self.correlation, params, self.points, columns)
        terms, error = Terms(scored.log_det, scored.matrix), -whitened * variance[:, None] ** 0.5
        given = Conditional(terms, terms, error[:k], variance[:k], None)
        return jax.tree.map(lambda leaf: leaf[..., None], given)


def _centre(covariance: Vecchia) -> Float[np.ndarray, " d"]:
    """Of the sphere through some of the sites, from ‖x‖² = 2x·centre + constant."""
    some = np.asarray(covariance.points[:: -(-len(covariance.points) // 1000)], float)
    return np.linalg.lstsq(np.c_[2 * some, np.ones(len(some))], (some**2).sum(1))[0][:-1]
