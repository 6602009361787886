"""Quadrature for splits that leave out thousands of sites: one at a time, on nodes of its own."""

from dataclasses import replace

import numpy as np

from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.estimators.integrand import integrable
from jaxgeo.core.estimators.nodes import SHIFTS, TOLERANCE, widened
from jaxgeo.core.estimators.reducer import Reduction
from jaxgeo.core.inference.convergence import Convergence
from jaxgeo.core.inference.lattice import Patch
from jaxgeo.core.models.interface import Model, Request, Split
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.models.vecchia import Vecchia
from jaxgeo.core.models.vecchia_fold import VecchiaFold
from jaxgeo.core.numerics.batching import concatenate, count_of, take
from jaxgeo.core.progress import about
from jaxgeo.engine.quadrature.covering import Covered, cover
from jaxgeo.engine.quadrature.linear import LinearIntegrand, climbed, find_posterior
from jaxgeo.runtime.resources import array_budget

MOST_IN_A_BLOCK = 1000
"""Beyond this many sites left out, their dense block costs more than a pass over all the sites."""

_USUAL_HOLDOUT = 20
_MANY_FOLDS = 30
# For each scored site and each node of the first round: in it, and in the two sizes that follow.
_BYTES_BY_ROUND = np.array([200, 1100, 4700])


def check_folds(model: Model, request: Request, integrating: bool) -> None:
    """Refuse splits this large unless `cover_folds` can serve them."""
    problem = f"A split leaves out {request.width:,} sites. Beyond {MOST_IN_A_BLOCK:,}"
    if not (integrating and integrable(model) and isinstance(model.covariance, Vecchia)):  # type: ignore[attr-defined]
        raise InputError(
            f"{problem} that takes the gaussian or student-t model, with the default --estimator, "
            "--sampler and --approximation. Or lower --holdout or --buffer, or raise --folds."
        )
    if request.replicates:
        raise InputError(
            f"{problem} there are no joint replicates, which the maximum score and your own "
            "discrepancies need. Leave those out of the scores."
        )


def _spanning(whole: Patch, trained: Patch) -> Patch:
    """A log score needs the posteriors given y_T, and given y_T and y_V."""
    half = (trained.centre - whole.centre) / 2
    covariance = (whole.root @ whole.root.T + trained.root @ trained.root.T) / 2
    return Patch(whole.centre + half, np.linalg.cholesky(covariance + np.outer(half, half)))


def cover_folds(
    model: LinearModel,
    slots: Split,
    request: Request,
    reduction: Reduction,
    rng: np.random.Generator,
    most_rounds: int | None,
) -> Covered:
    """As `cover`. The error allowed in a log score grows as its noise does, with the fold."""
    assert isinstance(model.covariance, Vecchia)
    total, k = count_of(slots), request.scored
    if total > _MANY_FOLDS:
        notify(
            f"Each of these {total:,} held-out sets is so large that it needs a fit of its own. "
            "Ten folds, with --split-prior kfold, hold out every site and are quicker."
        )
    patch, scouts, count = find_posterior(model)
    sizes = (_BYTES_BY_ROUND * SHIFTS * count * k <= array_budget()).sum()
    if not sizes:
        raise InputError(
            f"The predictions at {k:,} held-out sites do not fit the memory budget. Use a smaller "
            "--holdout or more --folds, or raise --memory."
        )
    limits = [limit for limit in ((0, 2, None)[sizes - 1], most_rounds) if limit is not None]
    tolerance = TOLERANCE * max(k / _USUAL_HOLDOUT, 1) ** 0.5
    own = Request(width=k, scored=k, trained=request.trained)
    found = []
    for index in range(total):
        split = take(slots, index)
        with about(f"split {index + 1} of {total}"):
            fold = VecchiaFold.of(model.covariance, split, request)
            start = widened(patch, np.float64(1 - split.left_out.sum() / model.n))
            trained = climbed(replace(model, covariance=fold.trained()), start)
            scored = Split(split.rows[None, -k:], split.scored[None, -k:], split.scored[None, -k:])
            integrand = LinearIntegrand(replace(model, covariance=fold), scored, own, reduction)
            found.append(
                cover(
                    integrand, 1, _spanning(patch, trained), scouts, count, rng,
                    min(limits, default=None), tolerance,
                )
            )  # fmt: skip
    rhats, sizes = zip(*(one.convergence for one in found), strict=True)
    outcomes, first_pass, revisited, doubtful = concatenate([one[:4] for one in found])
    return Covered(
        outcomes,
        first_pass,
        revisited,
        doubtful,
        convergence=Convergence(max(rhats), min(sizes)),
        rounds=sum(one.rounds for one in found),
        nodes=sum(one.nodes for one in found),
    )
