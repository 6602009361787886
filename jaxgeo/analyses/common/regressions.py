"""What the count and independent models ask of the data, and which can be ranked together."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxgeo.analyses.common.parameters import by_position
from jaxgeo.core.errors import InputError, check_choice, notify
from jaxgeo.core.models.build import make_covariance
from jaxgeo.core.models.build_regression import Rows, make_regression, regression_scales
from jaxgeo.core.models.independent import Regression
from jaxgeo.core.models.registry import MODELS
from jaxgeo.core.models.scales import Scales
from jaxgeo.core.models.user_priors import PriorChoice
from jaxgeo.core.numerics.precision import current_precision
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.dataset.wording import quoted, rows_named, some

_LARGEST_COUNT = {"float32": 1e5, "float64": 1e11}  # rounding then moves a log density by 0.01


def is_spatial(name: str) -> bool:
    return name not in MODELS or MODELS[name].spatial


def is_linked(name: str) -> bool:
    """Whether the trend is on a log or logit scale: it may have an offset, and there is no C."""
    return name in MODELS and MODELS[name].family.link is not None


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
        check_choice("model", name, MODELS)
    check_rankable({name: MODELS[name].discrete for name in models})
    if trials is not None and "successes" not in [MODELS[name].family.support for name in models]:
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


def checked_rows(name: str, dataset: Dataset, column: str | None) -> Rows:
    """The data, if this model's likelihood can have made them. `column` holds the trials."""
    support = MODELS[name].family.support
    y, what, trials = dataset.y, f"The response {dataset.response}", np.ones(len(dataset.y))
    offset = np.zeros(len(y)) if dataset.offset is None else dataset.offset
    if support == "successes":
        trials = _checked_trials(dataset, column)
        _notify_separation(dataset, np.select([y == 0, y == trials], [-1, 1]))
    elif support == "counts":
        remedy = 'For a rate, model the count itself: "count ~ x + offset(log(exposure))".'
        _check_counts(dataset, y, what, remedy)
        _notify_separation(dataset, np.where(y == 0, -1, 0))
    elif support == "positive":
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
    basis, triangle = np.linalg.qr(dataset.design)
    gains, inner = (sides[:, None] * basis)[sides != 0], basis[sides == 0]
    if np.linalg.eigvalsh(inner.T @ inner)[0] > 1e-9:
        return
    from scipy.optimize import linprog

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
    priors: PriorChoice,
    trials: str | None,
    bare: bool = False,
) -> tuple[Regression, Scales]:
    """With `bare`, a spatial model comes without its n × n field: see `make_regression`."""
    spatial, rows = MODELS[name].spatial, checked_rows(name, dataset, trials)
    points = dataset.points if spatial else dataset.points[:, :0]
    scales = regression_scales(name, rows, points, dataset.radius)
    field: Any = correlation if spatial else None
    if spatial and not bare:
        field = make_covariance(points, correlation, scales)
    priors = by_position(priors, dataset)
    return make_regression(name, rows, field, scales, priors, fixed), scales
