"""What the count and independent models ask of the data, and which can be ranked together."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxgeo.core.errors import InputError, check_choice, notify
from jaxgeo.core.models import families
from jaxgeo.core.models.build import MODELS, make_covariance
from jaxgeo.core.models.build_regression import (
    LEAST_DF,
    REGRESSIONS,
    Rows,
    make_regression,
    regression_scales,
)
from jaxgeo.core.models.dense import Dense
from jaxgeo.core.models.independent import Regression
from jaxgeo.core.models.scales import Scales
from jaxgeo.core.numerics.precision import current_precision
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.dataset.wording import quoted, rows_named, some

_LARGEST_COUNT = {"float32": 1e5, "float64": 1e11}  # rounding then moves a log density by 0.01


def _of_family(name: str, family: type) -> bool:
    return name in REGRESSIONS and issubclass(REGRESSIONS[name].family, family)


def is_spatial(name: str) -> bool:
    return name not in REGRESSIONS or REGRESSIONS[name].has_field


def is_linked(name: str) -> bool:
    """Whether the trend is on a log or logit scale: it may have an offset, and there is no C."""
    return name in REGRESSIONS and REGRESSIONS[name].family.linked


def check_rankable(discrete: Mapping[str, bool]) -> None:
    """Refuse to compare models of counts with models of a continuous response."""
    counting = [name for name in discrete if discrete[name]]
    if counting and (others := [name for name in discrete if name not in counting]):
        raise InputError(
            f"Cannot rank {counting[0]} against {others[0]}: one gives probabilities of counts and "
            "the other densities, so their log scores are on different scales. Run them apart."
        )


def data_options(models: Collection[str], trials: str | None, places: bool) -> dict[str, Any]:
    """The arguments of `prepare` for these models. `places` asks for coordinates in any case."""
    for name in models:
        check_choice("model", name, [*MODELS, *REGRESSIONS])
    check_rankable({name: _of_family(name, families.Counts) for name in models})
    if trials is not None and not any(_of_family(name, families.Binomial) for name in models):
        raise InputError("--trials is for the binomial models. Choose one, or leave it out.")
    if not isinstance(trials, str | None):
        raise InputError("trials must be the name of a column. Add the trials to the table.")
    return {
        "extra": [trials] * (trials is not None),
        "allow_offset": all(map(is_linked, models)),
        "spatial": places or any(map(is_spatial, models)),
    }


def _refuse(dataset: Dataset, bad: np.ndarray, fault: str, remedy: str) -> None:
    if bad.any():
        raise InputError(f"{fault} in {rows_named(dataset.rows[bad])}. {remedy}")


def _check_counts(dataset: Dataset, counts: np.ndarray, what: str, remedy: str) -> None:
    _refuse(dataset, counts < 0, f"{what} is negative", "A count is 0 or more: correct it.")
    _refuse(dataset, counts != counts.round(), f"{what} is not a whole number", remedy)
    wider = "Use --precision float64, or" if current_precision() == "float32" else "Instead"
    _refuse(
        dataset,
        counts > _LARGEST_COUNT[current_precision()],
        f"{what} is too large a count for {current_precision()}",
        f"{wider} model its logarithm with gaussian.",
    )


def _checked_trials(dataset: Dataset, column: str | None) -> np.ndarray:
    what = f"The response {dataset.response}"
    _check_counts(dataset, dataset.y, what, "Give the successes, not their share, and --trials.")
    if column is None:
        remedy = "Name the column of trials with --trials, or code presence as 0 and 1."
        _refuse(dataset, dataset.y > 1, f"{what} is above 1", remedy)
        return np.ones(len(dataset.y))
    trials, name = dataset.table.numbers(column)[dataset.rows], f"Column {quoted(column)}"
    _check_counts(dataset, trials, name, "It must count the trials.")
    _refuse(dataset, trials == 0, f"{name} is 0", "Remove the rows that have no trials.")
    remedy = "Check that --trials counts successes and failures together."
    _refuse(dataset, dataset.y > trials, f"{what} is above its number of trials", remedy)
    return trials


def _checked_rows(name: str, dataset: Dataset, column: str | None) -> Rows:
    y, what, trials = dataset.y, f"The response {dataset.response}", np.ones(len(dataset.y))
    offset = np.zeros(len(y)) if dataset.offset is None else dataset.offset
    if _of_family(name, families.Binomial):
        trials = _checked_trials(dataset, column)
        _notify_separation(dataset, np.select([y == 0, y == trials], [-1, 1]))
    elif _of_family(name, families.Poisson):
        remedy = 'For a rate, model the count itself: "count ~ x + offset(log(exposure))".'
        _check_counts(dataset, y, what, remedy)
        _notify_separation(dataset, np.where(y == 0, -1, 0))
    elif _of_family(name, families.Gamma):
        _refuse(dataset, y <= 0, f"{what} is not positive", f"Choose a model other than {name}.")
    if np.ptp(offset) > np.log(1e12):
        raise InputError(
            f"The offset runs from {offset.min():.4g} to {offset.max():.4g}, and it is added on "
            "the log or logit scale. For an exposure, write offset(log(exposure))."
        )
    return Rows(y, dataset.design, offset, trials)


def _notify_separation(dataset: Dataset, sides: np.ndarray) -> None:
    """Look for a change in β that harms no row and helps some (Konis 2007).

    Args:
        sides: the way in which each row's likelihood rises for ever, or 0.
    """
    if not sides.any():
        return
    from scipy.optimize import linprog

    basis, triangle = np.linalg.qr(dataset.design)
    gains, inner = (sides[:, None] * basis)[sides != 0], basis[sides == 0]
    found = linprog(-gains.sum(0), -gains, np.zeros(len(gains)), inner, 0 * inner[:, 0], (-1, 1))
    if found.success and found.fun < -1e-4:
        effects = np.abs(np.linalg.solve(triangle, found.x) * np.linalg.norm(triangle, axis=0))
        terms = [t for t, size in zip(dataset.terms, effects, strict=True) if size > 1e-6]
        notify(
            f"The data are separated: the likelihood rises for ever along {some(terms)}, so only "
            "the prior keeps those coefficients finite. Merge classes or drop the covariate if "
            "their size matters."
        )


def build_regression(
    name: str,
    dataset: Dataset,
    correlation: Correlation,
    fixed: Mapping[str, float],
    priors: str,
    trials: str | None,
) -> tuple[Regression, Scales]:
    kind, rows = REGRESSIONS[name], _checked_rows(name, dataset, trials)
    for parameter, least in (("nugget", 0), ("df", LEAST_DF)):
        if parameter in kind.family.scalars and fixed.get(parameter, np.inf) <= least:
            raise InputError(f"The {name} model needs a {parameter} above {least:g}. Change --fix.")
    points = dataset.points if kind.has_field else dataset.points[:, :0]
    scales = regression_scales(name, rows, points, dataset.radius)
    covariance = make_covariance(points, correlation, scales) if kind.has_field else None
    assert isinstance(covariance, Dense | None)
    return make_regression(name, rows, covariance, scales, priors, fixed), scales
