"""Find the splits that reweighting cannot vouch for, and mend them by the cheapest means."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxgeo.core.errors import notify
from jaxgeo.core.estimators.reducer import Outcome
from jaxgeo.core.estimators.reliability import FEWEST_TRAINING_ROWS, doubtful, log_score_errors
from jaxgeo.core.numerics.batching import put, take
from jaxgeo.core.progress import about
from jaxgeo.engine.sampling.chains import Chains
from jaxgeo.engine.sampling.sample import sample
from jaxgeo.engine.sampling.targets import whole_data
from jaxgeo.engine.validation.influential_rows import RowAssociation
from jaxgeo.engine.validation.pooling import reweight_pooled
from jaxgeo.engine.validation.refit import Refit, Refitter
from jaxgeo.engine.validation.reweight import score_splits

_FEWEST_REFIT_DRAWS = 400
_FEWEST_TO_FLATTEN = 4
_FEWEST_TO_POOL, _FEWEST_TO_POOL_WITH_A_FIELD = 3, 10
_MANY_COSTLY_REFITS = 50


def _in_doubt(job: Refitter, sets: np.ndarray, outcomes: Outcome, draws: int) -> np.ndarray:
    starved = job.model.n - job.slots.left_out[sets].sum(1) < FEWEST_TRAINING_ROWS
    return doubtful(outcomes, draws, strict=not job.model.latent) | starved


def tempered_chains(job: Refitter, alpha: float, name: str) -> Chains:
    target = whole_data(job.model, alpha, job.request.width)
    return sample(job.model, target, job.sampling, [job.streams(name)])[0]


def refit_problems(refits: dict[int, Refit]) -> list[str]:
    troubled = [refit.problems[0] for refit in refits.values() if refit.problems]
    return [f"in {len(troubled)} of the refits {troubled[0]}"] if troubled else []


def suspects_of(job: Refitter, outcomes: Outcome, draws: int) -> list[int]:
    every = np.arange(len(job.sets.split))
    return worst_first(job, outcomes, _in_doubt(job, every, outcomes, draws))


def worst_first(job: Refitter, outcomes: Outcome, in_doubt: np.ndarray) -> list[int]:
    """The splits with a scored set in doubt."""
    sets = np.flatnonzero(in_doubt)
    sets = sets[np.argsort(-np.nan_to_num(log_score_errors(outcomes)[sets], nan=np.inf))]
    return list(dict.fromkeys(job.sets.split[sets].tolist()))


def _sets_of(job: Refitter, splits: list[int]) -> np.ndarray:
    return np.flatnonzero(np.isin(job.sets.split, splits))


def _keep_sound(
    job: Refitter, suspects: list[int], outcomes: Outcome, found: Outcome, draws: int
) -> list[int]:
    """Take the suspects' new outcomes where all of a split's are sound, and return the rest."""
    sets = _sets_of(job, suspects)
    owners = job.sets.split[sets]
    failed = owners[_in_doubt(job, sets, found, draws)]
    sound = ~np.isin(owners, failed)
    put(outcomes, sets[sound], take(found, sound))
    return [split for split in suspects if split in failed]


def _try_pooling(
    job: Refitter, suspects: list[int], outcomes: Outcome, most: int | None
) -> tuple[list[int], int]:
    """Share one fit among the suspects that leave out the same rows, for as long as that helps.

    Returns the splits still in doubt, and how many fits were run.
    """
    splits = take(job.sets.slots, slice(job.sets.count))
    fewest = _FEWEST_TO_POOL_WITH_A_FIELD if job.model.latent else _FEWEST_TO_POOL
    tried: list[set[int]] = []
    while len(tried) != most:
        association = RowAssociation.of(splits, suspects, fewest)
        # A latent field keeps each such row's effect local, so one dear fit may serve for them all.
        at_once = job.model.latent and not tried
        rows = association.likely() if at_once else association.together()
        if not rows or set(rows) in tried:
            break
        tried.append(set(rows))
        found = reweight_pooled(job, rows, _sets_of(job, suspects))
        rest = suspects if found is None else _keep_sound(job, suspects, outcomes, *found)
        if rest == suspects and (found is None or not at_once):
            break
        suspects = rest
    return suspects, len(tried)


def _try_flatter(job: Refitter, suspects: list[int], outcomes: Outcome) -> list[int]:
    """Reweight the suspects from one flatter posterior, and return those still in doubt.

    Halving the likelihood's power widens the proposal in every direction, which lightens the
    weights' tails. It costs one fit however many splits it mends. With a latent variable a site,
    there are too many directions for that to help.
    """
    alpha = job.sets.alpha / 2
    chains = tempered_chains(job, alpha, "flatter")
    if chains.problems():
        return suspects
    slots, rng = take(job.slots, _sets_of(job, suspects)), job.streams("reweight flatter")
    found = score_splits(job.model, chains.draws, alpha, slots, job.request, job.reduction, rng)
    return _keep_sound(job, suspects, outcomes, found, chains.pivots.size)


def repair(
    job: Refitter, suspects: list[int], outcomes: Outcome, most: int | None
) -> tuple[set[int], list[str]]:
    """Mend `outcomes` in place, cheapest means first. Returns the splits mended, and problems.

    Args:
        most: refits allowed. One that several splits share counts once.
    """
    with about("repairing"):
        rest, fits = _try_pooling(job, suspects, outcomes, most)
        if len(rest) >= _FEWEST_TO_FLATTEN and most != 0 and not job.model.latent:
            rest = _try_flatter(job, rest, outcomes)
    mended, most = set(suspects) - set(rest), None if most is None else most - fits
    refitted, problems = refit_splits(job, rest, outcomes, most)
    return mended | refitted, problems


def refit_splits(
    job: Refitter,
    rest: list[int],
    outcomes: Outcome,
    most: int | None,
    efforts: Sequence[int] | None = None,
) -> tuple[set[int], list[str]]:
    """As `repair`, by a refit of each of the first `most` splits.

    Args:
        efforts: the draws a chain to try in turn.
    """
    if job.model.latent and len(rest[:most]) > _MANY_COSTLY_REFITS:
        notify(f"Refitting {len(rest[:most])} splits will be slow. --max-repairs sets a limit.")
    if efforts is None:
        # Most repairs need only a short run, and fewer chains spend less of it warming up.
        job = replace(job, sampling=replace(job.sampling, chains=min(job.sampling.chains, 2)))
        efforts = [k * max(2 * job.sampling.draws // 5, _FEWEST_REFIT_DRAWS) for k in (1, 4, 16)]
    refits = job.run(sorted(rest[:most]), efforts, "refitting")
    for refit in refits.values():
        put(outcomes, refit.sets, refit.outcomes)
    return {split for split, refit in refits.items() if refit.reliable}, refit_problems(refits)
