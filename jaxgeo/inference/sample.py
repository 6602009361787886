"""Draw from a batch of targets with the fastest sampler that converges."""

from collections.abc import Sequence

import numpy as np

from jaxgeo.inference.chains import Chains, Sampling
from jaxgeo.inference.independence import sample_independence
from jaxgeo.inference.modes import find_modes
from jaxgeo.inference.proposal import efficiency
from jaxgeo.models.interface import Model, Tempering
from jaxgeo.runtime.mapping import take

_MOST_FREE_FOR_INDEPENDENCE = 12
_LEAST_EFFICIENCY = 0.1


def _mixes(chains: Chains) -> bool:
    """Judged by efficiency, since too few draws are no reason to change sampler."""
    return efficiency(chains.log_ratios) > _LEAST_EFFICIENCY and (
        chains.convergence.ess_min > _LEAST_EFFICIENCY * chains.pivots.size
    )


def sample(
    model: Model, targets: Tempering, sampling: Sampling, rngs: Sequence[np.random.Generator]
) -> list[Chains]:
    """Chains for each target. `auto` tries the independence sampler, and then NUTS.

    Each target has its own random stream, so its draws do not depend on the rest of the batch.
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
    if rest := [index for index in range(len(modes)) if index not in found]:
        # BlackJAX takes a while to import, and most fits never need it.
        from jaxgeo.inference.markov import sample_markov

        some = take(targets, np.array(rest))
        chains = sample_markov(
            model, some, [modes[index] for index in rest], sampling, [rngs[index] for index in rest]
        )
        found.update(zip(rest, chains, strict=True))
    return [found[index] for index in range(len(modes))]
