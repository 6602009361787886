"""Which sites matter, and how many can be held out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.common.diagnosis import Diagnosis, exact_if_latent
from jaxgeo.analyses.common.posterior import Bayes, warn_of
from jaxgeo.analyses.cv.given_splits import splits_of_rows
from jaxgeo.analyses.cv.holdout import holdout_size
from jaxgeo.analyses.influence.result import InfluenceResult
from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.splits.splits import FEWEST_TRAINING_SITES, Splits
from jaxgeo.dataset.coordinates import Coords
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.dataset.prepare import prepare
from jaxgeo.engine.diagnostics.rules import AFFORDABLE_KL, affordable_size
from jaxgeo.engine.diagnostics.selection import select

_MOST_SITES_SELECTED_BY_DEFAULT = 500
_LARGEST_GROUP = 1000


def influence(
    data: Any,
    formula: str | None = None,
    *,
    model: str = "gaussian",
    groups: Sequence[Sequence[int]] | None = None,
    max_holdout: int | float | str | None = None,
    coords: Coords = None,
    distance: str = "auto",
    correlation: str = "exponential",
    anisotropy: bool = False,
    priors: str = "scaled",
    fix: Mapping[str, float] | None = None,
    max_repairs: int | None = None,
    sampler: str = "auto",
    chains: int = 4,
    draws: int | None = None,
    seed: int = 0,
    approximation: str = "auto",
    precision: str = "auto",
    memory: str | None = None,
    crs: Any = None,
    raster: Any = None,
) -> InfluenceResult:
    """Measure how far the posterior moves without each site, and choose a training set.

    Influence is the Kullback–Leibler divergence from the posterior given all the data. The
    selection drops the least influential site, takes the rest as the data, and repeats.

    Args:
        data: a file's path, or a table in memory.
        formula: such as `"log(zinc) ~ sqrt(dist)"`; a bare column name means `name ~ 1`.
        model: `gaussian`, `student-t` or `glg`.
        groups: lists of rows, each of which is left out together.
        max_holdout: where the selection stops: a count of sites, a share such as `"50%"`, or 0
            for no selection. By default 75%, and no selection beyond 500 sites.
        max_repairs: most sites, and most groups, to refit without.

    The other arguments are those of `jaxgeo.cv`.
    """
    with analysis(precision, memory) as run:
        dataset = prepare(data, formula, coords=coords, distance=distance, crs=crs, raster=raster)
        bayes = Bayes.of(
            len(dataset.y), [model], priors=priors, sampler=sampler, chains=chains, draws=draws,
            seed=seed, approximation=exact_if_latent(model, approximation),
        )  # fmt: skip
        steps = _steps(max_holdout, len(dataset.y), exact=bayes.neighbours is None)
        sets = None if groups is None else _groups(groups, dataset)
        fitted = Diagnosis.of(
            dataset, model, bayes, correlation=correlation, anisotropy=anisotropy, fix=fix,
            max_repairs=max_repairs,
        )  # fmt: skip
        found = fitted.leave_out()
        body = fitted.body(
            found,
            sites={**fitted.labels(), "kl": found.kl},
            **({} if sets is None else {"groups": _group_influence(fitted, sets)}),
            **_selection(fitted, found.kl, steps),
        )
        settings = {**fitted.settings, "max_holdout": steps}
        return run.result(InfluenceResult, settings, body, dataset.arrays())


def _steps(max_holdout: int | float | str | None, n: int, *, exact: bool) -> int:
    if str(max_holdout).strip() in ("0", "0.0", "0%"):
        return 0
    if max_holdout is not None:
        if not exact:
            raise InputError(
                "The selection needs the exact covariance. Use --approximation exact, or leave "
                "out --max-holdout."
            )
        try:
            return holdout_size(max_holdout, n)
        except InputError:
            raise InputError(
                f"Cannot select up to {max_holdout!r} of {n} sites. Give --max-holdout a count "
                f"from 0 to {n - FEWEST_TRAINING_SITES}, or a share such as 50%."
            ) from None
    if not exact:
        notify("No training set is selected, since that needs --approximation exact.")
    elif n > _MOST_SITES_SELECTED_BY_DEFAULT:
        notify(f"With {n:,} sites the selection is slow, so it runs only if given --max-holdout.")
    else:
        return min(3 * n // 4, n - FEWEST_TRAINING_SITES)
    return 0


def _groups(groups: Sequence[Sequence[int]], dataset: Dataset) -> Splits:
    try:
        sets = splits_of_rows(groups, dataset)
    except InputError as error:
        raise InputError(f"Cannot use the groups, each of which is a split. {error}") from None
    if (largest := max(map(len, sets.held_out))) > _LARGEST_GROUP:
        raise InputError(
            f"A group has {largest:,} sites, and the limit is {_LARGEST_GROUP:,}. Divide it."
        )
    return sets


def _group_influence(fitted: Diagnosis, sets: Splits) -> dict[str, Any]:
    found = fitted.leave_out(sets)
    return {
        "rows": [fitted.dataset.rows[sites] for sites in sets.held_out],
        "kl": found.kl,
        "reliable": np.isin(np.arange(len(sets)), found.unreliable, invert=True),
    }


def _selection(fitted: Diagnosis, kl: np.ndarray, steps: int) -> dict[str, Any]:
    if not steps:
        empty = {**fitted.labels(slice(0)), "kl": [], "kl_total": [], "refreshed": []}
        return {"selection": empty, "suggested_holdout": None}
    path = select(fitted.model, fitted.chains, kl, steps, fitted.bayes.sampling, fitted.bayes.seed)
    if path.problems:
        problem = f"in {len(path.problems)} of the selection's refits {path.problems[0]}"
        warn_of(fitted.settings["model"], [problem])
    if len(path.sites) < steps:
        notify(
            f"The selection stopped after {len(path.sites)} sites, where the covariance became "
            "singular to rounding. Fix a nugget above zero, or choose a rougher correlation."
        )
    size = affordable_size(path.kl_total)
    refreshed = np.isin(np.arange(len(path.sites)), path.refreshed)
    columns = {"kl": path.kl, "kl_total": path.kl_total, "refreshed": refreshed}
    return {
        "selection": {**fitted.labels(path.sites), **columns},
        "suggested_holdout": {"size": size, "share": size / len(kl), "kl_limit": AFFORDABLE_KL},
    }
