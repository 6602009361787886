"""Adapted NUTS and random-walk Metropolis, from BlackJAX, for any model.

Chains advance in short segments of one compiled program, which serves warm-up and sampling of
any length. Between segments the host pools the chains of a target to learn its covariance.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import dual_averaging_adaptation
from jaxtyping import Array, Float

from jaxgeo.core.models.interface import Model, Tempering
from jaxgeo.core.numerics.arrays import AnyArray
from jaxgeo.core.numerics.batching import take
from jaxgeo.core.progress import announce
from jaxgeo.core.random import raw_keys
from jaxgeo.engine.sampling.chains import Chains, Lesson, Sampling
from jaxgeo.engine.sampling.modes import Mode
from jaxgeo.engine.sampling.targets import evaluate
from jaxgeo.runtime.mapping import map_items

SEGMENT = 25
# Segments of warm-up, for short runs and for long ones. All but the last end with a new covariance.
_SHORT_WINDOWS, _WINDOWS = (1, 2, 1), (1, 2, 3, 2)
_TAUGHT_WINDOWS = (2,)
_LONGEST_SHORT_RUN = 500
_PRIOR_DRAWS = 10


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


def _segment(
    model: Model, walker: Walker, algorithm: Any, transition: Callable[..., Any], aim: float
) -> tuple[Array, Any, Trace]:
    target = model.target(walker.tempering)

    def log_density(whitened: Array) -> Array:
        return target(walker.position + walker.root @ whitened).log_density

    start_tuning, tune, tuned_step = dual_averaging_adaptation(aim)
    tuning = jax.tree.map(
        lambda fresh, old: jnp.where(walker.restart, fresh, old),
        start_tuning(walker.step),
        walker.tuning,
    )

    def advance(carry: tuple[Any, Any], key: Array) -> tuple[tuple[Any, Any], Trace]:
        state, tuning = carry
        step = jnp.where(walker.adapt, jnp.exp(tuning.log_step_size), walker.step)
        state, acceptance, divergent = transition(key, state, log_density, step)
        trace = Trace(walker.position + walker.root @ state.position, acceptance, divergent)
        return (state, tune(tuning, acceptance)), trace

    start = algorithm.init(jnp.zeros_like(walker.position), log_density)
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
            key, state, log_density, lambda k, x: step * jax.random.normal(k, x.shape)
        )
        return state, info.acceptance_rate

    state, acceptance = jax.lax.scan(move, state, jax.random.split(key, 3 * state.position.size))
    return state, acceptance.mean(), jnp.array(False)


def nuts_segment(model: Model, walker: Walker) -> tuple[Array, Any, Trace]:
    return _segment(model, walker, blackjax.nuts, _nuts, 0.8)


def rwmh_segment(model: Model, walker: Walker) -> tuple[Array, Any, Trace]:
    return _segment(model, walker, blackjax.additive_step_random_walk, _random_walk, 0.25)


def _learn_root(root: np.ndarray, positions: Float[np.ndarray, "s d"], free: int) -> np.ndarray:
    """Dense in the free coordinates and diagonal in the rest, shrunk toward the last estimate."""
    weight = len(positions) / (len(positions) + _PRIOR_DRAWS)
    centred = (positions - positions.mean(0)).astype(float)
    covariance = np.diag(centred.var(0))
    covariance[:free, :free] = centred[:, :free].T @ centred[:, :free] / len(positions)
    return np.linalg.cholesky(weight * covariance + (1 - weight) * root @ root.T)


def _lesson(mode: Mode, positions: Float[np.ndarray, "chains s free"], steps: np.ndarray) -> Lesson:
    pooled = np.concatenate(positions)
    mean = pooled.mean(0)
    covariance = (pooled - mean).T @ (pooled - mean) + _PRIOR_DRAWS * mode.covariance
    covariance /= len(pooled) + _PRIOR_DRAWS
    return Lesson(mode.position[: len(mean)], mean, covariance, float(np.median(steps)))


def start_walkers(
    targets: Tempering, modes: list[Mode], chains: int, rngs: Sequence[np.random.Generator]
) -> Walker:
    """Chains scattered about each target's mode, target by target."""
    size, free, count = len(modes[0].position), len(modes[0].covariance), len(modes) * chains
    roots = np.tile(np.eye(size), (len(modes), 1, 1))
    roots[:, :free, :free] = np.linalg.cholesky(np.stack([mode.covariance for mode in modes]))
    owner = np.repeat(np.arange(len(modes)), chains)
    noise = np.concatenate([rng.uniform(-1, 1, (chains, size, 1)) for rng in rngs])
    state = jax.eval_shape(dual_averaging_adaptation(0.5)[0], np.float64(1))
    flags = np.ones(count, bool)
    return Walker(
        take(targets, owner),
        np.stack([mode.position for mode in modes])[owner] + (roots[owner] @ noise)[..., 0],
        roots[owner],
        np.full(count, 0.5 * size**-0.25),
        jax.tree.map(lambda leaf: np.zeros(count, leaf.dtype), state),
        flags,
        flags,
        np.zeros((count, 2), np.uint32),
    )


def sample_markov(
    model: Model,
    targets: Tempering,
    modes: list[list[Mode]],
    sampling: Sampling,
    rngs: Sequence[np.random.Generator],
    lesson: Lesson | None = None,
) -> list[Chains]:
    """With a `lesson` from a similar target, chains start from that and tune only their step."""
    sampler = "rwmh" if sampling.sampler == "rwmh" else "nuts"
    segment = rwmh_segment if sampler == "rwmh" else nuts_segment
    chains, draws, count = sampling.chains, sampling.draws, len(modes)
    free, starts = model.free, [some[0] for some in modes]
    if lesson is not None:
        starts = [Mode(np.r_[lesson.mean, s.position[free:]], lesson.covariance) for s in starts]
    walkers = start_walkers(targets, starts, chains, rngs)
    # A chain that starts where the density is not finite would never leave.
    first = evaluate(model, targets, np.split(walkers.position, count))
    valid = np.isfinite(np.concatenate([point.log_density for point in first]))
    centres = np.repeat([some[0].position for some in modes], chains, axis=0)
    walkers = walkers._replace(position=np.where(valid[:, None], walkers.position, centres))

    warm_up: tuple[int, ...] = _SHORT_WINDOWS if draws <= _LONGEST_SHORT_RUN else _WINDOWS
    if lesson is not None:
        warm_up, walkers = _TAUGHT_WINDOWS, walkers._replace(step=np.full(valid.size, lesson.step))
    windows, done = (*warm_up, -(-draws // SEGMENT)), 0
    for window, segments in enumerate(windows):
        traces = []
        for index in range(segments):
            walkers = walkers._replace(
                restart=np.full(count * chains, index == 0),
                adapt=np.full(count * chains, window < len(warm_up)),
                key=np.concatenate([raw_keys(rng, chains) for rng in rngs]),
            )
            announce("sampling", done, sum(windows))
            step, tuning, trace = map_items(
                segment, model, walkers, item_bytes=4 * model.draw_bytes(), most_on_cpu=1
            )
            walkers = walkers._replace(position=trace.positions[:, -1], step=step, tuning=tuning)
            traces.append(trace)
            done += 1
        positions, acceptance, divergent = (
            np.concatenate(parts, 1).reshape(count, chains, -1, *parts[0].shape[2:])
            for parts in zip(*traces, strict=True)
        )
        if window < len(warm_up) - 1:
            pooled = positions.reshape(count, -1, positions.shape[-1])
            roots = [
                _learn_root(*pair, free)
                for pair in zip(walkers.root[::chains], pooled, strict=True)
            ]
            walkers = walkers._replace(root=np.repeat(roots, chains, axis=0))

    points = evaluate(
        model, targets, list(positions[:, :, :draws].reshape(count, chains * draws, -1))
    )
    kept, steps = positions[..., :free].astype(float), walkers.step.reshape(count, chains)
    by_chain = np.arange(chains * draws).reshape(chains, draws)
    return [
        Chains(
            sampler,
            take(point.params, by_chain),
            point.pivot[by_chain],
            float(acceptance[index].mean()),
            int(divergent[index, :, :draws].sum()),
            lesson=_lesson(modes[index][0], kept[index], steps[index]),
        )
        for index, point in enumerate(points)
    ]
