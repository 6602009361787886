"""Draw from a batch of targets with the fastest sampler that converges."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jaxgeo.core.models.interface import Model, Tempering
from jaxgeo.core.numerics.batching import take
from jaxgeo.core.numerics.weights import efficiency
from jaxgeo.engine.sampling.chains import Chains, Lesson, Sampling
from jaxgeo.engine.sampling.independence import sample_independence
from jaxgeo.engine.sampling.modes import Mode, find_modes

_MOST_FREE_FOR_INDEPENDENCE = 12
_LEAST_EFFICIENCY = 0.1
_FURTHEST_ALIKE = 3.0


def _mixes(chains: Chains) -> bool:
    """Judged by efficiency, since too few draws are no reason to change sampler."""
    return efficiency(chains.log_ratios) > _LEAST_EFFICIENCY and (
        chains.convergence.ess_min > _LEAST_EFFICIENCY * chains.pivots.size
    )


def _travels(chains: Chains) -> bool:
    """Divergences also show a region that float32 cannot enter."""
    draws = chains.pivots.size
    return chains.convergence.ess_min > _LEAST_EFFICIENCY * draws > 50 * chains.divergences


def _applies(lesson: Lesson, mode: Mode) -> bool:
    """Whether the mode has moved little, as a share of the spread that was learned."""
    shift = mode.position[: len(lesson.mode)] - lesson.mode
    return bool(shift @ np.linalg.solve(lesson.covariance, shift) < _FURTHEST_ALIKE**2)


def sample(
    model: Model,
    targets: Tempering,
    sampling: Sampling,
    rngs: Sequence[np.random.Generator],
    like: Chains | None = None,
) -> list[Chains]:
    """Chains for each target. `auto` tries the independence sampler or short paths, then NUTS.

    Each target has its own random stream, so its draws do not depend on the rest of the batch.

    Args:
        like: chains from a similar target. With a latent field, they spare most of the warm-up.
    """
    modes = find_modes(model, targets)
    found: dict[int, Chains] = {}
    if (
        sampling.sampler == "auto"
        and not model.latent
        and model.free <= _MOST_FREE_FOR_INDEPENDENCE
    ):
        tried = sample_independence(model, targets, modes, sampling, rngs)
        found = {index: chains for index, chains in enumerate(tried) if _mixes(chains)}
    lesson = like.lesson if like is not None and model.latent else None

    def markov(sampler: str) -> Iterator[tuple[int, Chains]]:
        """For the targets that have no chains yet."""
        rest = [index for index in range(len(modes)) if index not in found]
        taught = [i for i in rest if lesson is not None and _applies(lesson, modes[i][0])]
        for group, known in ((taught, lesson), (sorted({*rest} - {*taught}), None)):
            if group:
                # BlackJAX takes a while to import, and most fits never need it.
                from jaxgeo.engine.sampling.markov import sample_markov

                some, chosen = take(targets, np.array(group)), replace(sampling, sampler=sampler)
                starts, streams = [modes[i] for i in group], [rngs[i] for i in group]
                chains = sample_markov(model, some, starts, chosen, streams, known)
                yield from zip(group, chains, strict=True)

    if sampling.sampler == "auto" and model.nearly_normal:
        found = {index: chains for index, chains in markov("hmc") if _travels(chains)}
    found |= dict(markov("nuts" if sampling.sampler == "auto" else sampling.sampler))
    return [found[index] for index in range(len(modes))]
