"""Place nodes over a posterior, score every set, and give nodes of their own to those not covered.

Nothing here knows the model: it is reached through an `Integrand`.
"""

from typing import NamedTuple, Protocol

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxgeo.core.estimators.nodes import (
    SCOUTS_SHARE,
    SHIFTS,
    TOLERANCE,
    Coverage,
    first_nodes,
    uncovered,
)
from jaxgeo.core.estimators.reducer import Outcome, batch_error
from jaxgeo.core.inference.convergence import Convergence
from jaxgeo.core.inference.lattice import Nodes, Patch, blurred, place
from jaxgeo.core.numerics.batching import put
from jaxgeo.core.progress import about
from jaxgeo.engine.sampling.proposal import Mixture

# Nodes in a later round, as multiples of the first. Each size is a program to compile, and
# powers of the golden ratio keep a Fibonacci number one.
_EFFORTS = (1.6180340**2, 1.6180340**5)
_MOST_ROUNDS, _PATCHES = 10, 4
_FLATTENING, _ROOT_OF_SCALE = 0.6, 0.85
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


def _refocus(
    nodes: Nodes, log_weights: Float[np.ndarray, "v 2 nodes"], like: Patch
) -> tuple[list[Patch], list[float]]:
    """Patches and their shares, fitted to the greatest of these sets' densities at each node.

    That envelope is flattened, since a lattice needs nodes in the tails as much as at the peak.
    """
    volumes = nodes.log_volumes.ravel()
    envelope = np.nan_to_num(log_weights.astype(float), nan=-np.inf).max((0, 1)) - volumes
    if not np.isfinite(envelope).any() or not len(like.centre):
        return [like], [1.0]
    fitted = Mixture.fit(*blurred(nodes, _FLATTENING * envelope + volumes, like), _PATCHES)
    roots = _ROOT_OF_SCALE * np.linalg.cholesky(fitted.scales)
    return list(map(Patch, fitted.means, roots)), fitted.shares.tolist()


def _in_doubt(outcomes: Outcome, coverage: Coverage, tolerance: float) -> Bool[np.ndarray, " v"]:
    """Four shifts can agree by luck, so where the nodes fail many sets, the rest must do better."""
    failing = np.mean(batch_error(outcomes.deviations[:, 0]) > tolerance)
    strictness = np.interp(failing, [0.02, 0.1, 0.3], [1, 0.4, 0])
    return uncovered(outcomes, coverage, tolerance * float(strictness))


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
    tolerance: float = TOLERANCE,
) -> Covered:
    """Score every set on shared nodes, and then those in doubt on more, about their own mass.

    Args:
        patch: about the posterior, widened for the rows that a split leaves out.
        scouts: as for `find_mass`.
        count: of nodes in each shift.
        tolerance: the standard error allowed in a log score.
    """
    d = len(patch.centre)
    nodes = first_nodes(patch, scouts, count, rng.random((SHIFTS, d)))
    first, coverage = integrand(nodes, np.arange(sets), False, rng)
    outcomes, revisited = jax.tree.map(np.array, first), _in_doubt(first, coverage, tolerance)
    convergence, doubtful = _convergence(coverage.disagreement), revisited.copy()
    log_weights, used = coverage.log_weights[doubtful], nodes.log_volumes.size
    rounds, setbacks = 0, 0
    most = _MOST_ROUNDS if most_rounds is None else min(most_rounds, _MOST_ROUNDS)
    while doubtful.any() and rounds < most and setbacks < 2 * len(_EFFORTS):
        some, size = np.flatnonzero(doubtful), round(_EFFORTS[setbacks // 2] * count)
        patches, shares = _refocus(nodes, log_weights, patch)
        nodes = place([*patches, scouts], [*shares, SCOUTS_SHARE], size, rng.random((SHIFTS, d)))
        with about(f"{len(some):,} in doubt"):
            found, coverage = integrand(nodes, some, True, rng)
        put(outcomes, some, found)
        doubtful[some] = uncovered(found, coverage, tolerance)
        log_weights = coverage.log_weights[doubtful[some]]
        used, rounds = used + nodes.log_volumes.size, rounds + 1
        setbacks += doubtful.sum() > 0.5 * len(some)
    return Covered(outcomes, first, revisited, doubtful, convergence, rounds, used)
