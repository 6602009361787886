"""The two estimators of Lobo, Fonseca and Moura (2020): reweight one posterior, or refit each."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray

from jaxgeo.core.estimators.reducer import Outcome, Reduction, batch_count, reduce_split
from jaxgeo.core.estimators.reliability import FEWEST_TRAINING_ROWS, doubtful
from jaxgeo.core.estimators.scores import DEFAULT_SCORES
from jaxgeo.core.estimators.split_scores import (
    Layout,
    ScoreChoice,
    SplitScores,
    gather,
    in_blocks,
    lay_out,
)
from jaxgeo.core.inference.tempered import Draws, check_sampling, run_chains
from jaxgeo.core.models.held_out import (
    factorise_draws,
    kernel_bytes,
    predict_splits,
    predictive_bytes,
)
from jaxgeo.core.models.interface import HeldOut, Model, Request, Split, Tempering
from jaxgeo.core.numerics.batching import WORKING_BYTES, each
from jaxgeo.core.numerics.guard import guarded

_MOST_DRAWS_ABREAST, _SPLITS_ABREAST = 128, 16


def _score(
    key: PRNGKeyArray,
    model: Model,
    draws: Draws,
    sets: Split,
    plan: tuple[Request, Reduction],
    weighted: bool,
) -> Outcome:
    """Memory holds the factors of a few draws, and the predictions of a block of splits."""
    (request, reduction), (chains, length) = plan, jax.tree.leaves(draws.standardised)[0].shape[:2]
    total = chains * length
    draw_bytes = model.draw_bytes() + _SPLITS_ABREAST * kernel_bytes(model, request)
    abreast = min(total, _MOST_DRAWS_ABREAST, max(1, WORKING_BYTES // (2 * draw_bytes)))
    index = jnp.minimum(jnp.arange(-(-total // abreast) * abreast), total - 1).reshape(-1, abreast)
    rounds = jax.tree.map(lambda a: a.reshape(total, *a.shape[2:])[index], draws.standardised)
    keys = jax.random.key_data(jax.random.split(key, total))[index]

    def reduce(one: tuple[HeldOut, Split]) -> Outcome:
        held_out, split = one
        held_out = jax.tree.map(
            lambda a: jnp.moveaxis(a, 0, -2).reshape(*a.shape[1:-1], -1)[..., :total], held_out
        )
        if not weighted:
            held_out = held_out._replace(log_weight=jnp.zeros_like(held_out.log_weight))
        return reduce_split(
            held_out, split.scored, model.observed[split.rows], model.unit, reduction
        )

    def block(some: Split) -> Outcome:
        size = _SPLITS_ABREAST if len(some.rows) > _SPLITS_ABREAST else len(some.rows)
        groups = jax.tree.map(lambda a: a.reshape(-1, size, a.shape[-1]), some)

        def predict(chunk: tuple[dict[str, Array], Array]) -> HeldOut:
            factors = factorise_draws(model, *chunk, request)
            under = partial(predict_splits, model, factors, alpha=draws.alpha, request=request)
            return jax.lax.map(under, groups)

        held_out = jax.tree.map(
            lambda a: jnp.moveaxis(a, 0, 2), jax.lax.map(predict, (rounds, keys))
        )
        found = jax.lax.map(partial(each, reduce), (held_out, groups))
        return jax.tree.map(lambda a: a.reshape(len(some.rows), *a.shape[2:]), found)

    kept_bytes = total * predictive_bytes(request)
    return in_blocks(block, sets, WORKING_BYTES // (4 * kept_bytes))


@jax.jit
def _sir(
    key: PRNGKeyArray, model: Model, draws: Draws, layout: Layout, plan: tuple[Request, Reduction]
) -> SplitScores:
    outcomes = _score(key, model, draws, layout.sets, plan, weighted=True)
    chains, length = jax.tree.leaves(draws.standardised)[0].shape[:2]
    sound = draws.converged & (plan[0].trained >= FEWEST_TRAINING_ROWS)
    return gather(layout, plan[1].scores, outcomes, sound & ~doubtful(outcomes, chains * length))


@guarded
def sir(
    key: PRNGKeyArray,
    model: Model,
    draws: Draws,
    splits: Int[ArrayLike, "I k"],
    *,
    scores: ScoreChoice = DEFAULT_SCORES,
    strata: ArrayLike | None = None,
    smoothed: bool = True,
) -> SplitScores:
    """Score every split by reweighting one set of tempered draws θ_j.

    A split with training rows T and held-out rows V gives each draw the weight

        w_j ∝ f(y_T | θ_j) / f(y | θ_j)^α,

    and its predictive is Σ_j w_j f(y_V | y_T, θ_j). One inverse a draw serves every split. A split
    is not `reliable` if the chains have not converged, its weights have a heavy tail or rest on few
    draws, or its log score has an error above 0.075. `mc` can score those.

    Args:
        draws: from `sample_tempered`, for this model.
        splits: (I, k) held-out rows.
        scores: names, or functions r(y_rep, y_V). `log_score`, −log p(y_V | y_T), is always given.
        strata: (n,) labels, or (n, K) memberships, to score each stratum's held-out rows as well.
        smoothed: Pareto-smooth the weights; `False` is the paper's estimator.
    """
    layout, request, chosen = lay_out(model.n, splits, strata, scores)
    batches = batch_count(*jax.tree.leaves(draws.standardised)[0].shape[:2])
    return _sir(key, model, draws, layout, (request, Reduction(chosen, batches, smoothed)))


@partial(jax.jit, static_argnums=4)
def _mc(
    key: PRNGKeyArray,
    model: Model,
    layout: Layout,
    plan: tuple[Request, Reduction],
    sampling: tuple[str, int, int],
) -> SplitScores:
    (request, reduction), (_, chains, length) = plan, sampling
    powers = jnp.array([1, 0], model.unit.dtype)

    def refit(one: tuple[PRNGKeyArray, Split]) -> tuple[Outcome, Array]:
        (chain_key, key), sets = jax.random.split(one[0]), one[1]
        target = Tempering(jax.tree.map(lambda a: a[0], sets), powers, request.trained)
        draws = run_chains(chain_key, model, target, *sampling)
        outcomes = _score(key, model, draws, sets, plan, weighted=False)
        return outcomes, draws.converged & ~doubtful(outcomes, chains * length)

    count, refit_bytes = len(layout.valid), 4 * _MOST_DRAWS_ABREAST * model.draw_bytes()
    abreast = max(
        size for size in range(1, max(1, WORKING_BYTES // refit_bytes) + 1) if not count % size
    )
    groups = jax.tree.map(
        lambda a: a.reshape(-1, abreast, *a.shape[1:]), (jax.random.split(key, count), layout.sets)
    )
    found = jax.lax.map(partial(each, refit), groups)
    found = jax.tree.map(lambda a: a.reshape(count, *a.shape[2:]), found)
    return gather(layout, reduction.scores, *found)


@guarded
def mc(
    key: PRNGKeyArray,
    model: Model,
    splits: Int[ArrayLike, "I k"],
    *,
    scores: ScoreChoice = DEFAULT_SCORES,
    strata: ArrayLike | None = None,
    chains: int = 4,
    draws: int = 1000,
    sampler: str = "nuts",
) -> SplitScores:
    """Score each split from its own chains, θ_j ~ p(θ | y_T): the predictive is the plain mean of
    f(y_V | y_T, θ_j).

    That mean is heavy-tailed where V holds an outlier, and the split is then not `reliable`.
    The arguments are those of `sir` and `sample_tempered`.
    """
    check_sampling(sampler, chains, draws)
    layout, request, chosen = lay_out(model.n, splits, strata, scores)
    reduction = Reduction(chosen, batch_count(chains, draws), smoothed=False)
    return _mc(key, model, layout, (request, reduction), (sampler, chains, draws))
