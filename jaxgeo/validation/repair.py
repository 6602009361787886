"""Find the splits that reweighting cannot vouch for, and mend them by the cheapest means."""

from dataclasses import replace

import jax
import numpy as np

from jaxgeo.inference.chains import Chains
from jaxgeo.inference.sample import sample
from jaxgeo.inference.targets import whole_data
from jaxgeo.runtime.errors import notify
from jaxgeo.runtime.mapping import take
from jaxgeo.runtime.progress import about
from jaxgeo.validation.reducer import Outcome
from jaxgeo.validation.refit import Refit, Refitter
from jaxgeo.validation.reliability import doubtful, log_score_errors
from jaxgeo.validation.reweight import score_splits

_FEWEST_REFIT_DRAWS = 400
_FEWEST_TO_SHARE_A_REPAIR = 8
_MANY_COSTLY_REFITS = 50
# With fewer, the posterior is so much wider than the proposal that no draw shows the tail.
_FEWEST_TRAINING_ROWS = 5


def _in_doubt(job: Refitter, views: np.ndarray, outcomes: Outcome, draws: int) -> np.ndarray:
    starved = job.model.n - job.slots.left_out[views].sum(1) < _FEWEST_TRAINING_ROWS
    return doubtful(outcomes, draws, strict=not job.model.latent) | starved


def tempered_chains(job: Refitter, alpha: float, name: str) -> Chains:
    target = whole_data(job.model, alpha, job.request.width)
    return sample(job.model, target, job.sampling, [job.streams(name)])[0]


def refit_problems(refits: dict[int, Refit]) -> list[str]:
    troubled = [refit.problems[0] for refit in refits.values() if refit.problems]
    return [f"in {len(troubled)} of the refits {troubled[0]}"] if troubled else []


def _overwrite(outcomes: Outcome, views: np.ndarray, better: Outcome) -> None:
    for whole, part in zip(*map(jax.tree.leaves, (outcomes, better)), strict=True):
        whole[views] = part


def worst_first(job: Refitter, outcomes: Outcome, draws: int) -> list[int]:
    """The splits with a doubtful view."""
    views = np.flatnonzero(_in_doubt(job, np.arange(len(job.views.split)), outcomes, draws))
    views = views[np.argsort(-np.nan_to_num(log_score_errors(outcomes)[views], nan=np.inf))]
    return list(dict.fromkeys(job.views.split[views].tolist()))


def _try_flatter(job: Refitter, suspects: list[int], outcomes: Outcome) -> set[int]:
    """Reweight the suspects from one flatter posterior, and keep the results that are sound.

    Halving the likelihood's power widens the proposal in every direction, which lightens the
    weights' tails. It costs one fit however many splits it mends. With a latent variable a site,
    there are too many directions for that to help.
    """
    alpha, views = job.views.alpha / 2, np.flatnonzero(np.isin(job.views.split, suspects))
    chains = tempered_chains(job, alpha, "flatter")
    if chains.problems():
        return set()
    slots, rng = take(job.slots, views), job.streams("reweight flatter")
    found = score_splits(job.model, chains.draws, alpha, slots, job.request, job.reduction, rng)
    owners = job.views.split[views]
    sound = ~np.isin(owners, owners[_in_doubt(job, views, found, chains.pivots.size)])
    _overwrite(outcomes, views[sound], take(found, sound))
    return set(owners[sound].tolist())


def repair(
    job: Refitter, suspects: list[int], outcomes: Outcome, most: int | None
) -> tuple[set[int], list[str]]:
    """Mend `outcomes` in place, cheapest means first. Returns the splits mended, and problems."""
    mended: set[int] = set()
    if len(suspects) >= _FEWEST_TO_SHARE_A_REPAIR and most != 0 and not job.model.latent:
        with about("repairing"):
            mended = _try_flatter(job, suspects, outcomes)
    rest = [split for split in suspects if split not in mended]
    if job.model.latent and len(rest[:most]) > _MANY_COSTLY_REFITS:
        notify(
            f"Refitting {len(rest[:most])} splits by NUTS will be slow. --max-repairs sets a limit."
        )
    # Most repairs need only a short run, and fewer chains spend less of it warming up.
    job = replace(job, sampling=replace(job.sampling, chains=min(job.sampling.chains, 2)))
    least = max(2 * job.sampling.draws // 5, _FEWEST_REFIT_DRAWS)
    refits = job.run(sorted(rest[:most]), [least, 4 * least, 16 * least], "refitting")
    for refit in refits.values():
        _overwrite(outcomes, refit.views, refit.outcomes)
    mended |= {split for split, refit in refits.items() if refit.reliable}
    return mended, refit_problems(refits)
