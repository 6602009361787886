"""Adapted NUTS, Hamiltonian and random-walk Metropolis, from BlackJAX, for any model.

Chains advance in short segments of one compiled program, which serves warm-up and sampling of
any length. Between segments the chains of a target are pooled to learn its covariance.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import dual_averaging_adaptation
from blackjax.mcmc.proposal import static_binomial_sampling
from jaxtyping import Array, Float

from jaxgeo.core.inference.lattice import factor
from jaxgeo.core.models.interface import Model, Tempering
from jaxgeo.core.models.scales import on_device
from jaxgeo.core.numerics.arrays import AnyArray, namespace

LogDensity = Callable[[Array], Array]
SEGMENT = 25
# Segments of warm-up, for short runs and for long ones. All but the last end with a new covariance.
_SHORT_WINDOWS, _WINDOWS = (1, 2, 1), (1, 2, 3, 2)
_LONGEST_SHORT_RUN = 500
_PATH, _MOST_STEPS = 1.9, 48
PRIOR_DRAWS = 10


class Walker(NamedTuple):
    """One chain between segments. It moves by `root` times a step in whitened coordinates.

    Attributes:
        tuning: the state of dual averaging, which `restart` begins afresh from `step`.
    """

    tempering: Tempering
    position: Float[AnyArray, " d"]
    root: Float[AnyArray, "d d"]
    step: Float[AnyArray, ""]
    tuning: Any
    restart: AnyArray
    adapt: AnyArray
    key: AnyArray


class Trace(NamedTuple):
    positions: Float[Array, "segment d"]
    acceptance: Float[Array, " segment"]
    divergent: Array


def _whitened(model: Model, walker: Walker) -> LogDensity:
    target = model.target(walker.tempering)
    return lambda whitened: target(walker.position + walker.root @ whitened).log_density


def _segment(
    model: Model, walker: Walker, init: Any, transition: Callable[..., Any], aim: float
) -> tuple[Array, Any, Trace]:
    log_density = _whitened(model, walker)
    start_tuning, tune, tuned_step = dual_averaging_adaptation(aim)
    tuning = jax.tree.map(
        lambda fresh, old: jnp.where(walker.restart, fresh, old).astype(old.dtype),
        start_tuning(walker.step),
        walker.tuning,
    )

    def advance(carry: tuple[Any, Any], key: Array) -> tuple[tuple[Any, Any], Trace]:
        state, tuning = carry
        step = jnp.where(walker.adapt, jnp.exp(tuning.log_step_size), walker.step)
        state, acceptance, divergent = transition(key, state, log_density, step)
        trace = Trace(walker.position + walker.root @ state.position, acceptance, divergent)
        tuned = jax.tree.map(lambda a, b: a.astype(b.dtype), tune(tuning, acceptance), tuning)
        return (state, tuned), trace

    start = init(jnp.zeros_like(walker.position), log_density)
    (_, tuning), trace = jax.lax.scan(
        advance, (start, tuning), jax.random.split(walker.key, SEGMENT)
    )
    return jnp.where(walker.adapt, tuned_step(tuning), walker.step), tuning, trace


def _nuts(key: Array, state: Any, log_density: Callable[..., Array], step: Array) -> Any:
    state, info = blackjax.nuts.build_kernel()(
        key, state, log_density, step, jnp.ones_like(state.position), 8
    )
    return state, info.acceptance_rate, info.is_divergent


def _random_walk(key: Array, state: Any, log_density: Callable[..., Array], step: Array) -> Any:
    """A random walk needs steps in proportion to its dimension, so that many make one draw."""
    kernel = blackjax.additive_step_random_walk.build_kernel()

    def move(state: Any, key: Array) -> tuple[Any, Array]:
        state, info = kernel(
            key, state, log_density, lambda k, x: step * jax.random.normal(k, x.shape, x.dtype)
        )
        return state, info.acceptance_rate

    state, acceptance = jax.lax.scan(move, state, jax.random.split(key, 3 * state.position.size))
    return state, acceptance.mean(), jnp.array(False)


def nuts_segment(model: Model, walker: Walker) -> tuple[Array, Any, Trace]:
    return _segment(model, walker, blackjax.nuts.init, _nuts, 0.8)


class _Corrected(NamedTuple):
    """A state of the float32 density, and how far the real one lies above that."""

    rough: Any
    excess: Array

    @property
    def position(self) -> Array:
        return self.rough.position


def hmc_segment(model: Model, walker: Walker) -> tuple[Array, Any, Trace]:
    """Short paths in float32. A second Metropolis test then makes the chain exact.

    For a standard normal, a quarter of an orbit gives an independent draw, where NUTS goes on to
    the half and then doubles. The length is random, so that no direction returns to its start.
    """
    rough = _whitened(*on_device((model, walker), jnp.float32))

    def start(position: Array, log_density: LogDensity) -> _Corrected:
        return corrected(blackjax.hmc.init(position.astype(jnp.float32), rough), log_density)

    def corrected(state: Any, log_density: LogDensity) -> _Corrected:
        return _Corrected(state, log_density(state.position) - state.logdensity)

    def transition(key: Array, state: _Corrected, log_density: LogDensity, step: Array) -> Any:
        (length_key, path_key, key), step = jax.random.split(key, 3), step.astype(jnp.float32)
        length = _PATH * jax.random.uniform(length_key, (), step.dtype, 0.5, 1.5)
        steps = jnp.clip(jnp.round(length / step), 1, _MOST_STEPS).astype(int)
        moved, info = blackjax.hmc.build_kernel()(
            path_key, state.rough, rough, step, jnp.ones_like(state.position), steps
        )
        moved = corrected(moved, log_density)
        rise = jnp.nan_to_num(moved.excess - state.excess, nan=-jnp.inf)
        state = static_binomial_sampling(key, rise, state, moved)[0]
        return state, info.acceptance_rate, info.is_divergent

    return _segment(model, walker, start, transition, 0.8)


def rwmh_segment(model: Model, walker: Walker) -> tuple[Array, Any, Trace]:
    return _segment(model, walker, blackjax.additive_step_random_walk.init, _random_walk, 0.25)


SEGMENTS = {"nuts": nuts_segment, "rwmh": rwmh_segment}


def warm_up_windows(draws: int) -> tuple[int, ...]:
    return _SHORT_WINDOWS if draws <= _LONGEST_SHORT_RUN else _WINDOWS


def walkers_at(
    targets: Any, positions: Float[AnyArray, "c d"], roots: Float[AnyArray, "c d d"]
) -> Walker:
    """Chains that have yet to adapt, on a first axis."""
    xp, (count, size), dtype = namespace(positions), positions.shape, positions.dtype
    state = jax.eval_shape(dual_averaging_adaptation(0.5)[0], 1.0)
    tuning = jax.tree.map(lambda a: xp.zeros(count, dtype if a.dtype.kind == "f" else "i4"), state)
    step, flags = xp.full(count, 0.5 * size**-0.25, dtype), xp.ones(count, bool)
    return Walker(targets, positions, roots, step, tuning, flags, flags, xp.zeros((count, 2), "u4"))


def learn_root(
    root: Float[AnyArray, "d d"], positions: Float[AnyArray, "s d"], free: int, used: AnyArray
) -> Float[AnyArray, "d d"]:
    """Dense in the free coordinates and diagonal in the rest, shrunk toward the last estimate."""
    xp, used = namespace(positions), used.astype(root.dtype)[:, None]
    centred = (positions - (positions * used).sum(0) / used.sum()) * used

    def shrunk(scatter: AnyArray, before: AnyArray) -> AnyArray:
        return (scatter + PRIOR_DRAWS * before) / (used.sum() + PRIOR_DRAWS)

    dense, old = centred[:, :free], root[:free, :free]
    lower = factor(shrunk(dense.T @ dense, old @ old.T), 1e-30)[0]
    spreads = shrunk((centred**2).sum(0), xp.diagonal(root) ** 2) ** 0.5
    return xp.pad(lower, (0, len(root) - free)) + xp.diag(spreads * (np.arange(len(root)) >= free))
