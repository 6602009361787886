"""What the public estimators take and give: an array of held-out rows in, one record out."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxgeo.core.errors import InputError
from jaxgeo.core.estimators.averages import Series
from jaxgeo.core.estimators.reducer import Outcome, batch_error
from jaxgeo.core.estimators.scores import Score, choose_scores
from jaxgeo.core.models.interface import Request, Split
from jaxgeo.core.numerics.guard import guarded

ScoreChoice = Sequence[str | Callable[..., Any]] | Mapping[str, Callable[..., Any]]


class SplitScores(NamedTuple):
    """The scores of I splits, in the units of y. Lower is better, but for `coverage`.

    Attributes:
        scores: by name, (I,). A split that cannot be scored has NaN.
        reliable: (I,), whether the estimator vouches for the split.
        errors: by name, (I,), the Monte Carlo standard error of each score.
        pareto_k, ess: (I,), the tail's shape and the effective size, of the worse of the two sets
            of weights in the log score.
        deviations: by name, (I, batches), each batch of draws' part in the error.
        strata: with K strata, this record with a shape (I, K), for each stratum's rows alone.
        shares: (I, K), the share of a split's rows in each stratum.
    """

    scores: dict[str, Float[Array, " I"]]
    reliable: Bool[Array, " I"]
    errors: dict[str, Float[Array, " I"]]
    pareto_k: Float[Array, " I"]
    ess: Float[Array, " I"]
    deviations: dict[str, Float[Array, "I batches"]]
    strata: "SplitScores | None" = None
    shares: Float[Array, "I K"] | None = None


class Estimate(NamedTuple):
    """A mean over splits, with its standard error under other splits and keys, and other keys."""

    estimate: Float[Array, ""]
    se: Float[Array, ""]
    se_mcmc: Float[Array, ""]


class Layout(NamedTuple):
    """Each split's scored sets: all its rows, and then its rows in each stratum.

    Attributes:
        valid: the split's rows are distinct, and all exist.
    """

    sets: Split
    valid: Bool[Array, " I"]
    shares: Float[Array, "I K"] | None


def _memberships(strata: ArrayLike, n: int) -> Bool[Array, "n K"]:
    if np.ndim(strata) == 1 and not isinstance(strata, jax.core.Tracer):
        strata = np.asarray(strata)[:, None] == np.unique(np.asarray(strata))
    if np.ndim(strata) != 2 or np.shape(strata)[0] != n:
        raise InputError(
            f"strata must have a label for each of the {n} rows. Their number must be known "
            "at trace time, so pass traced labels as jax.nn.one_hot(labels, K)."
        )
    return jnp.asarray(strata) != 0


def lay_out(
    n: int, splits: Int[ArrayLike, "I k"], strata: ArrayLike | None, scores: ScoreChoice
) -> tuple[Layout, Request, tuple[Score, ...]]:
    """Check an estimator's arguments. Bad rows raise if they are known, and give NaN if traced."""
    try:
        given: Any = splits if isinstance(splits, jax.core.Tracer) else np.asarray(splits)
    except ValueError as error:
        raise InputError("The splits must all hold out the same number of rows.") from error
    if given.ndim != 2 or not np.issubdtype(given.dtype, np.integer) or not given.size:
        raise InputError(
            f"splits must be integers of shape (splits, rows held out), not {given.dtype} of shape "
            f"{given.shape}."
        )
    k, xp = given.shape[1], given.__array_namespace__()
    if k >= n:
        raise InputError(f"A split must leave a row to train on, and these hold out {k} of {n}.")
    ordered = xp.sort(given, 1)
    valid = (ordered[:, 0] >= 0) & (ordered[:, -1] < n) & (ordered[:, 1:] > ordered[:, :-1]).all(1)
    if xp is np and not valid.all():
        raise InputError(f"Split {valid.argmin()} must hold distinct rows from 0 to {n - 1}.")
    rows = jnp.asarray(xp.where(valid[:, None], given, np.arange(k)), jnp.int32)[:, None]
    scored, shares = jnp.ones(rows.shape, bool), None
    if strata is not None:
        inside = _memberships(strata, n)[rows[:, 0]].swapaxes(1, 2)
        shares = inside.sum(-1) / k
        scored = jnp.concatenate([scored, inside | (shares == 0)[..., None]], 1)
        order = jnp.argsort(scored, stable=True)
        rows, scored = jnp.take_along_axis(rows, order, -1), jnp.sort(scored)
    chosen = choose_scores(scores, {k} if strata is None else set(range(1, k + 1)))
    replicates = any(score.replicates for score in chosen)
    request = Request(k, k, n - k, strata is not None, n - k >= k, replicates)
    sets = Split(rows, jnp.ones_like(scored), scored)
    return Layout(sets, jnp.asarray(valid), shares), request, chosen


def in_blocks(function: Callable[[Split], Any], sets: Split, most: int) -> Any:
    """Apply a function of a batch of sets to at most `most` at a time, whatever their axes."""
    shape, count = sets.rows.shape[:-1], sets.rows[..., 0].size
    blocks = -(-count // max(most, 1))
    size = -(-count // blocks)
    size = size if size <= 16 else -(-size // 16) * 16
    index = np.minimum(np.arange(blocks * size), count - 1).reshape(blocks, size)
    found = jax.lax.map(function, jax.tree.map(lambda a: a.reshape(count, -1)[index], sets))
    return jax.tree.map(
        lambda a: a.reshape(index.size, *a.shape[2:])[:count].reshape(*shape, *a.shape[2:]), found
    )


def gather(
    layout: Layout, scores: Sequence[Score], outcomes: Outcome, sound: Bool[Array, "I sets"]
) -> SplitScores:
    """The record, from the outcome of each split's scored sets."""
    names, present = ["log_score", *(score.name for score in scores)], layout.valid[:, None]
    if layout.shares is not None:
        present &= jnp.pad(layout.shares > 0, ((0, 0), (1, 0)), constant_values=True)
    values = jnp.where(present[..., None], outcomes.values, jnp.nan)
    deviations = jnp.where(present[..., None, None], outcomes.deviations, jnp.nan)
    sound &= jnp.isfinite(values).all(-1)
    every = SplitScores(
        dict(zip(names, jnp.moveaxis(values, 2, 0), strict=True)),
        sound,
        dict(zip(names, jnp.moveaxis(batch_error(deviations), 2, 0), strict=True)),
        outcomes.pareto_k.max(-1),
        outcomes.ess.min(-1),
        dict(zip(names, jnp.moveaxis(deviations, 2, 0), strict=True)),
    )
    whole = jax.tree.map(lambda a: a[:, 0], every)
    if layout.shares is None:
        return whole
    return whole._replace(
        reliable=(sound | ~present).all(1) & layout.valid,
        strata=jax.tree.map(lambda a: a[:, 1:], every),
        shares=layout.shares.astype(values.dtype),
    )


def _estimate(values: Array, deviations: Array, random: bool) -> Estimate:
    series = Series(values, deviations, np.arange(len(values)) if random else None)
    return Estimate(**series.summary())


@guarded
def average(result: SplitScores, *, random: bool = True) -> dict[str, Estimate]:
    """For each score, Ψ̂ = (1/I) Σ_i r_i, the estimate of its mean under the split prior.

    `se_mcmc` comes from batches of draws, averaged over the splits before they are squared, since
    splits that share draws err together. se² = Var(r_i)/I + se_mcmc².

    Args:
        random: the splits are independent draws. Set it to `False` for fixed splits, such as
            leave-one-out, whose `se` is then `se_mcmc`.
    """
    return {
        name: _estimate(values, result.deviations[name], random)
        for name, values in result.scores.items()
    }


@guarded
def stratified(result: SplitScores, *, random: bool = True) -> dict[str, Estimate]:
    """For each score, Σ_k w_k Ψ̂_k, where Ψ_k scores stratum k's held-out rows, a share w_k of all.

    The sum is taken within each split, so that its errors, as for `average`, allow for what the
    strata share. The estimator must have been given `strata`.
    """
    if result.strata is None or result.shares is None:
        raise InputError("These scores have no strata. Pass strata= to the estimator.")
    strata, shares = result.strata, result.shares[..., None]

    def total(terms: Array) -> Array:
        return (shares * jnp.where(shares > 0, terms, 0)).sum(1)

    return {
        name: _estimate(total(values[..., None])[:, 0], total(strata.deviations[name]), random)
        for name, values in strata.scores.items()
    }
