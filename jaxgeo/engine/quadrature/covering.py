"""Place nodes over a posterior, score every set, and give nodes of their own to those not covered.

Nothing here knows the model: it is reached through an `Integrand`.
"""

from typing import NamedTuple, Protocol

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxgeo.core.estimators.nodes import SHIFTS, Coverage, first_nodes, uncovered
from jaxgeo.core.estimators.reducer import Outcome, batch_error
from jaxgeo.core.inference.convergence import Convergence
from jaxgeo.core.inference.lattice import Nodes, Patch, patch_for, place, whitener
from jaxgeo.core.numerics.batching import put, take
from jaxgeo.core.progress import about

# Nodes in a later round, as multiples of the first. Each size is a program to compile.
_EFFORTS = (4, 16)
_MOST_ROUNDS, _MOST_OWN_PATCHES = 10, 2
_MOST_ESS = 1e6


class Integrand(Protocol):
    def __call__(
        self, nodes: Nodes, sets: Int[np.ndarray, " v"], careful: bool, rng: np.random.Generator
    ) -> tuple[Outcome, Coverage]:
        """Host arrays with a row for each of these sets, as `reduce_nodes` gives them.

        `careful` is set after the first round, when only sets in doubt are left.
        """


class Covered(NamedTuple):
    """Every set's outcome.

    Attributes:
        first_pass: the outcomes on the shared nodes.
        revisited: the sets that those did not cover; `doubtful`, those that no nodes did.
        convergence: R-hat between the shifts, and the number of independent draws that would give
            the posterior mean of the nodes' coordinates as precisely.
        rounds: after the first, and `nodes` in all of them together.
    """

    outcomes: Outcome
    first_pass: Outcome
    revisited: Bool[np.ndarray, " sets"]
    doubtful: Bool[np.ndarray, " sets"]
    convergence: Convergence
    rounds: int
    nodes: int


def _serves(patch: Patch, wanted: Patch) -> bool:
    inverse = whitener(patch)
    widths = np.linalg.svd(inverse @ wanted.root, compute_uv=False)
    apart = np.linalg.norm(inverse @ (wanted.centre - patch.centre))
    return bool(apart < 1.5 and widths.min(initial=1) > 0.45 and widths.max(initial=1) < 1.7)


def _own_patches(whole: Patch, outcomes: Outcome, coverage: Coverage) -> list[Patch]:
    """The patches that these sets want, worst set first, but for those that another serves."""
    patches = [whole]
    errors = np.nan_to_num(batch_error(outcomes.deviations[:, 0]), nan=0)
    for index in np.argsort(-errors, kind="stable"):
        for mean, covariance, size in zip(*take((*coverage[:2], outcomes.ess), index), strict=True):
            wanted = patch_for(mean.astype(float), covariance.astype(float), size, whole)
            if np.isfinite(wanted.root).all() and not any(_serves(p, wanted) for p in patches):
                patches.append(wanted)
        if len(patches) > _MOST_OWN_PATCHES:
            break
    return patches


def _convergence(disagreement: Float[np.ndarray, "sets d"]) -> Convergence:
    worst = float(np.median(np.nan_to_num(disagreement, nan=np.inf), 0).max(initial=0))
    return Convergence(float(np.sqrt(1 + worst)), SHIFTS / max(worst, SHIFTS / _MOST_ESS))


def cover(
    integrand: Integrand,
    sets: int,
    patch: Patch,
    scouts: Patch,
    count: int,
    rng: np.random.Generator,
    most_rounds: int | None = None,
) -> Covered:
    """Score every set on shared nodes, and then those in doubt on more, about their own mass.

    Args:
        patch: about the posterior, widened for the rows that a split leaves out.
        scouts: as for `find_mass`.
        count: of the patch's nodes in each shift.
    """
    d = len(patch.centre)
    nodes = first_nodes(patch, scouts, count, rng.random((SHIFTS, 2, d)))
    first = integrand(nodes, np.arange(sets), False, rng)
    found, revisited = jax.tree.map(np.array, first), uncovered(*first)
    doubtful, used, rounds, setbacks = revisited.copy(), nodes.log_volumes.size, 0, 0
    most = _MOST_ROUNDS if most_rounds is None else min(most_rounds, _MOST_ROUNDS)
    while doubtful.any() and rounds < most and setbacks < 2 * len(_EFFORTS):
        some, total = np.flatnonzero(doubtful), _EFFORTS[setbacks // 2] * count
        patches = _own_patches(patch, *take(found, some))
        counts = [total // len(patches)] * len(patches)
        counts.append(total + count - sum(counts))
        nodes = place([*patches, scouts], counts, rng.random((SHIFTS, len(counts), d)))
        with about(f"{len(some):,} in doubt"):
            again = integrand(nodes, some, True, rng)
        put(found, some, again)
        doubtful[some] = uncovered(*again)
        used, rounds = used + nodes.log_volumes.size, rounds + 1
        setbacks += doubtful.sum() > 0.7 * len(some)
    convergence = _convergence(found[1].disagreement)
    return Covered(found[0], first[0], revisited, doubtful, convergence, rounds, used)
