"""Chains from a tempered posterior, warm-up included, as one traceable function."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxgeo.core.errors import InputError, check_choice, check_count
from jaxgeo.core.inference import markov
from jaxgeo.core.inference.convergence import (
    LEAST_ESS,
    MOST_DIVERGENT_SHARE,
    MOST_RHAT,
    MOST_ROUNDING,
    worst_case,
)
from jaxgeo.core.inference.lattice import Patch
from jaxgeo.core.inference.search import climb
from jaxgeo.core.models.interface import Model, Params, Point, Split, Tempering
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.numerics.batching import each
from jaxgeo.core.numerics.guard import guarded


class Draws(NamedTuple):
    """Draws from π(θ) f(y | θ)^α.

    Attributes:
        params: each parameter in the data's units, with chains and draws on its first two axes.
        standardised: the same in the model's own units, for the estimators.
        rhat_max, ess_min: rank-normalised R-hat and bulk effective size, of the worst parameter.
        converged: R-hat is at most 1.05, the effective size is at least 100, at most 1% of the
            transitions diverged, and the covariance matrix is not singular to rounding.
    """

    params: Params
    standardised: Params
    alpha: Float[Array, ""]
    rhat_max: Float[Array, ""]
    ess_min: Float[Array, ""]
    divergences: Int[Array, ""]
    converged: Bool[Array, ""]


def check_sampling(sampler: str, chains: int, draws: int) -> None:
    check_choice("sampler", sampler, markov.SEGMENTS)
    check_count("chains", chains)
    check_count("draws", draws, least=10)


def _start(key: PRNGKeyArray, model: Model, tempering: Tempering, chains: int) -> markov.Walker:
    """Chains scattered about the mode of the free coordinates, with the rest at zero."""
    starts = jnp.asarray(model.starts(), model.unit.dtype)
    free, size, target = model.free, starts.shape[1], model.target(tempering)

    def log_density(positions: Array) -> Array:
        return each(lambda u: target(jnp.pad(u, (0, size - len(u)))).log_density, positions)

    centre = starts[jnp.argmax(jnp.nan_to_num(log_density(starts), nan=-jnp.inf))]
    root = jnp.eye(size, dtype=centre.dtype)
    if free:
        mode = climb(log_density, Patch(centre[:free], 0.3 * root[:free, :free]))
        centre, root = centre.at[:free].set(mode.centre), root.at[:free, :free].set(mode.root)
    scattered = centre + jax.random.uniform(key, (chains, size), centre.dtype, -1, 1) @ root.T
    # A chain that starts where the density is not finite would never leave.
    positions = jnp.where(jnp.isfinite(log_density(scattered))[:, None], scattered, centre)
    return markov.walkers_at(None, positions, jnp.broadcast_to(root, (chains, size, size)))


def run_chains(
    key: PRNGKeyArray, model: Model, tempering: Tempering, sampler: str, chains: int, draws: int
) -> Draws:
    """One compiled segment serves the warm-up windows and the sampling. `params` is left empty."""
    model, tempering = jax.lax.stop_gradient((model, tempering))
    start_key, key = jax.random.split(key)
    warm_up, kept = markov.warm_up_windows(draws), -(-draws // markov.SEGMENT)
    window = np.repeat(np.arange(len(warm_up) + 1), [*warm_up, kept])
    place = np.concatenate([np.arange(length) for length in (*warm_up, kept)])
    learns = (np.diff(window, append=window[-1]) > 0) & (window < len(warm_up) - 1)

    def advance(carry: tuple[markov.Walker, Array], plan: Any) -> tuple[Any, markov.Trace]:
        (walkers, recent), (key, index, adapt, learn) = carry, plan
        restart, adapt = jnp.full(chains, index == 0), jnp.full(chains, adapt)
        keys = jax.random.key_data(jax.random.split(key, chains))
        step, tuning, trace = each(
            lambda walker: markov.SEGMENTS[sampler](model, walker._replace(tempering=tempering)),
            walkers._replace(key=keys, restart=restart, adapt=adapt),
        )
        recent = recent.at[jnp.minimum(index, len(recent) - 1)].set(trace.positions)
        used = jnp.repeat(jnp.arange(len(recent)) <= index, chains * markov.SEGMENT)
        root = markov.learn_root(walkers.root[0], recent.reshape(len(used), -1), model.free, used)
        walkers = walkers._replace(
            position=trace.positions[:, -1],
            root=jnp.where(learn, root, walkers.root),
            step=step,
            tuning=tuning,
        )
        return (walkers, recent), trace

    walkers = _start(start_key, model, tempering, chains)
    shape = (max(warm_up), chains, markov.SEGMENT, walkers.position.shape[1])
    plans = jax.random.split(key, len(window)), place, window < len(warm_up), learns
    trace = jax.lax.scan(advance, (walkers, jnp.zeros(shape, walkers.position.dtype)), plans)[1]
    trace = jax.tree.map(lambda a: jnp.concatenate(a[-kept:], 1)[:, :draws], trace)

    target = model.target(tempering)
    point: Point = jax.lax.map(partial(each, target), trace.positions)
    (rhat, ess), divergences = worst_case(point.params), trace.divergent.sum()
    rounding = jnp.finfo(point.pivot.dtype).eps / jnp.quantile(point.pivot, 0.02)
    converged = (rhat <= MOST_RHAT) & (ess >= LEAST_ESS) & (trace.acceptance.mean() > 0)
    converged &= (divergences <= MOST_DIVERGENT_SHARE * chains * draws) & (rounding < MOST_ROUNDING)
    converged &= jnp.isfinite(point.log_density).all()
    return Draws({}, point.params, tempering.powers.sum(), rhat, ess, divergences, converged)


@guarded
def sample_tempered(
    key: PRNGKeyArray,
    model: LinearModel,
    alpha: ArrayLike = 1.0,
    *,
    chains: int = 4,
    draws: int = 1000,
    sampler: str = "nuts",
) -> Draws:
    """BlackJAX chains from g(θ) ∝ π(θ) f(y | θ)^α, after 100 or 200 steps of adaptation.

    With α = n_T / n, g is about as wide as the posterior given any training set of n_T rows, so it
    is an importance density for them all (Lobo, Fonseca and Moura 2020). α = 1 gives the posterior.

    Args:
        draws: kept from each chain.
        sampler: `nuts`, or `rwmh`, which takes 3 random-walk steps a coordinate for each draw.
    """
    check_sampling(sampler, chains, draws)
    if not isinstance(alpha, jax.core.Tracer) and not (np.ndim(alpha) == 0 and 0 < alpha <= 1):  # type: ignore[operator]
        raise InputError(f"alpha must be above 0 and at most 1, not {alpha}.")
    return _sample(key, model, jnp.asarray(alpha, model.unit.dtype), sampler, chains, draws)


@partial(jax.jit, static_argnums=(3, 4, 5))
def _sample(
    key: PRNGKeyArray, model: LinearModel, alpha: Array, sampler: str, chains: int, draws: int
) -> Draws:
    nothing = jnp.zeros(1, bool)
    split, powers = Split(jnp.zeros(1, jnp.int32), nothing, nothing), jnp.stack([alpha, 0 * alpha])
    found = run_chains(key, model, Tempering(split, powers, model.n), sampler, chains, draws)
    return found._replace(params=model.scales.to_user(found.standardised))
