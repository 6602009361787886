"""Integrate over the parameters instead of sampling them, as one traceable function."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, Int, PRNGKeyArray

from jaxgeo.core.errors import InputError, check_count
from jaxgeo.core.estimators import integrand
from jaxgeo.core.estimators.integrand import ScaleRule
from jaxgeo.core.estimators.nodes import SHIFTS, first_nodes, node_count, uncovered, widened
from jaxgeo.core.estimators.reducer import Reduction, batch_count
from jaxgeo.core.estimators.scores import DEFAULT_SCORES
from jaxgeo.core.estimators.split_scores import (
    Layout,
    ScoreChoice,
    SplitScores,
    gather,
    in_blocks,
    lay_out,
)
from jaxgeo.core.inference.search import find_mass
from jaxgeo.core.models.interface import Request
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.numerics.batching import WORKING_BYTES
from jaxgeo.core.numerics.guard import guarded


@partial(jax.jit, static_argnums=4)
def _integrate(
    key: PRNGKeyArray,
    model: LinearModel,
    layout: Layout,
    plan: tuple[Request, ScaleRule, Reduction],
    nodes_wanted: int | None,
) -> SplitScores:
    (request, rule, reduction), dtype = plan, model.y.dtype
    starts, scouts = jax.tree.map(jnp.asarray, integrand.search_region(model))
    d = starts.shape[1]
    count = node_count(model.n, d) if nodes_wanted is None else -(-nodes_wanted // SHIFTS)
    log_density = partial(integrand.log_posterior, jax.lax.stop_gradient(model))
    patch = find_mass(log_density, starts, scouts, node_count(model.n, d))
    shift_key, key = jax.random.split(key)
    shifts = jax.random.uniform(shift_key, (SHIFTS, d), dtype)
    nodes = first_nodes(widened(patch, request.trained / model.n), scouts, count, shifts)
    noise = jax.random.normal(key, (SHIFTS, count, *rule.noise_shape(model, request)), dtype)
    outcomes, coverage = in_blocks(
        lambda some: integrand.integrate(model, nodes, noise, some, plan),
        layout.sets,
        WORKING_BYTES // (SHIFTS * count * integrand.pair_bytes(model, request, rule)),
    )
    return gather(layout, reduction.scores, outcomes, ~uncovered(outcomes, coverage))


@guarded
def quadrature(
    key: PRNGKeyArray,
    model: LinearModel,
    splits: Int[ArrayLike, "I k"],
    *,
    scores: ScoreChoice = DEFAULT_SCORES,
    strata: ArrayLike | None = None,
    nodes: int | None = None,
) -> SplitScores:
    """Score every split of a Gaussian or Student-t model, with no chains.

    With Σ = w·K(u), only K needs a factorisation. For each split β is integrated exactly and w by
    a short rule, which leaves Z(y_T) = ∫ f(y_T | u) π(u) du, usually in two dimensions. That is
    summed over four random shifts of a lattice, and the log score is log Z(y_T) − log Z(y_T, y_V).

    A split is not `reliable` if the shifts give its log score an error above 0.015, fewer than 14
    nodes carry it, or it holds out a gross outlier. The commands give such splits nodes of their
    own; here, raise `nodes`, or use `mc`.

    Args:
        nodes: how many in all. By default about 140, and more for few sites or more dimensions.

    The other arguments are those of `sir`.
    """
    if not integrand.integrable(model):
        raise InputError(f"{integrand.SERVES} Use sir for this one.")
    if nodes is not None:
        check_count("nodes", nodes, least=5 * SHIFTS)
    layout, request, chosen = lay_out(model.n, splits, strata, scores)
    plan = request, ScaleRule.of(model, request), Reduction(chosen, batch_count(SHIFTS, 1000))
    return _integrate(key, model, layout, plan, nodes)
