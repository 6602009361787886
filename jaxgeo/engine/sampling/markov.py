"""Run the core's Markov chains a segment at a time, for progress and prompt interruption."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxgeo.core.inference.markov import (
    PRIOR_DRAWS,
    SEGMENT,
    SEGMENTS,
    Walker,
    hmc_segment,
    learn_root,
    walkers_at,
    warm_up_windows,
)
from jaxgeo.core.models.interface import Model, Tempering
from jaxgeo.core.numerics.batching import take
from jaxgeo.core.progress import announce
from jaxgeo.core.random import raw_keys
from jaxgeo.engine.sampling.chains import Chains, Lesson, Sampling
from jaxgeo.engine.sampling.modes import Mode
from jaxgeo.engine.sampling.targets import evaluate
from jaxgeo.runtime.mapping import map_items

_TAUGHT_WINDOWS = (2,)


def _lesson(mode: Mode, positions: Float[np.ndarray, "chains s free"], steps: np.ndarray) -> Lesson:
    pooled = np.concatenate(positions)
    mean = pooled.mean(0)
    covariance = (pooled - mean).T @ (pooled - mean) + PRIOR_DRAWS * mode.covariance
    covariance /= len(pooled) + PRIOR_DRAWS
    return Lesson(mode.position[: len(mean)], mean, covariance, float(np.median(steps)))


def start_walkers(
    targets: Tempering, modes: list[Mode], chains: int, rngs: Sequence[np.random.Generator]
) -> Walker:
    """Chains scattered about each target's mode, target by target."""
    size, free = len(modes[0].position), len(modes[0].covariance)
    roots = np.tile(np.eye(size), (len(modes), 1, 1))
    roots[:, :free, :free] = np.linalg.cholesky(np.stack([mode.covariance for mode in modes]))
    owner = np.repeat(np.arange(len(modes)), chains)
    noise = np.concatenate([rng.uniform(-1, 1, (chains, size, 1)) for rng in rngs])
    centres = np.stack([mode.position for mode in modes])[owner]
    return walkers_at(take(targets, owner), centres + (roots[owner] @ noise)[..., 0], roots[owner])


def sample_markov(
    model: Model,
    targets: Tempering,
    modes: list[list[Mode]],
    sampling: Sampling,
    rngs: Sequence[np.random.Generator],
    lesson: Lesson | None = None,
) -> list[Chains]:
    """With a `lesson` from a similar target, chains start from that and tune only their step."""
    sampler = sampling.sampler
    segment = hmc_segment if sampler == "hmc" else SEGMENTS[sampler]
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

    warm_up = warm_up_windows(draws)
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
                learn_root(root, some, free, np.ones(len(some)))
                for root, some in zip(walkers.root[::chains], pooled, strict=True)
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
