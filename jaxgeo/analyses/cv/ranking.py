"""The score that ranks the candidates: which it is, and each site's part in it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from jaxgeo.analyses.cv.candidates import names_in
from jaxgeo.analyses.cv.method import DEFAULT_SCORES, Scores, make_method, without_mahalanobis
from jaxgeo.analyses.cv.splitting import MATCHED
from jaxgeo.core.errors import InputError, check_choice, notify
from jaxgeo.core.estimators.averages import Series
from jaxgeo.core.estimators.site_scores import SITE_SCORES, point_scores
from jaxgeo.core.splits.splits import Splits
from jaxgeo.engine.sampling.chains import Sampling
from jaxgeo.engine.validation.comparison import LOG_SCORES, Contender
from jaxgeo.engine.validation.estimators import Method
from jaxgeo.engine.validation.scored_sets import WHOLE
from jaxgeo.engine.validation.summary import Summary

POINT_SCORES = tuple(point_scores())
_RANKING = (*LOG_SCORES, *POINT_SCORES, "crps", "interval_score", "mspe")
_ON_ANY_SCALE = (*LOG_SCORES, *POINT_SCORES, "interval_score", "coverage")


class Choice(NamedTuple):
    """The scores for `make_method`, those of `SITE_SCORES` beside them, and the one that ranks."""

    scores: Scores
    site_scores: list[str]
    rank_by: str

    def method(
        self, splits: Splits, y: np.ndarray, sampling: Sampling, lacking: list[str], **options: Any
    ) -> Method:
        """`lacking` names the models that have no predictive covariance."""
        scores = without_mahalanobis(self.scores, lacking)
        made = make_method(splits, y, sampling, scores=scores, **options)
        return replace(made, scores=(*made.scores, *map(SITE_SCORES.__getitem__, self.site_scores)))


def holds_out_apart(splits: Splits, prior: str | None) -> bool:
    """Whether a joint score would undo the matching of the splits to a map.

    It predicts the held-out sites from each other, at distances that the map does not have.
    """
    return prior in MATCHED and max(map(len, splits.held_out)) > 1


def choose_scores(
    scores: Scores,
    rank_by: str | None,
    *,
    apart: bool,
    points: Sequence[str] = (),
    modelled: bool = True,
    transformed: bool = False,
) -> Choice:
    """Check the options, and add the scores that the comparison needs.

    Args:
        apart: see `holds_out_apart`.
        points: the candidates with no predictive distribution; `modelled`, if there are others.
        transformed: the formulas have different left sides.
    """
    if rank_by is None:
        rank_by = "mse" if points else "site_log_score" if apart else "log_score"
    rank_by = "mse" if rank_by == "rmse" else rank_by
    check_choice("score to rank by", rank_by, _RANKING)
    if points and rank_by not in POINT_SCORES:
        lack = f"{points[0]} has no predictive distribution, and so no {rank_by}"
        if not modelled:
            raise InputError(f"{lack}. Use --rank-by mse or mae.")
        notify(
            f"{lack}: such candidates are left out of the ranking. --rank-by mse ranks them all."
        )
    default = scores is DEFAULT_SCORES
    if isinstance(scores, Mapping):
        if clashes := [name for name in scores if name in SITE_SCORES]:
            raise InputError(f"The score {clashes[0]!r} must be a function with a name of its own.")
        listed, own = [], dict(scores)
    else:
        named = names_in("scores", scores) if isinstance(scores, str) else scores
        listed, own = list(named) if isinstance(named, Iterable) else [named], {}
    if transformed and default:
        listed = ["interval_score"]
    listed += [rank_by] * (rank_by not in listed) + [*POINT_SCORES] * bool(points or transformed)
    for score in [*listed, *own] * transformed:
        if score not in _ON_ANY_SCALE:
            raise InputError(
                f"The score {getattr(score, '__name__', score)} cannot be compared between left "
                "sides: a back-transformed predictive may have no mean. Choose from: "
                f"{', '.join(_ON_ANY_SCALE)}."
            )
    at_sites = [name for name in SITE_SCORES if name in listed]
    others = [score for score in listed if score not in at_sites]
    if default and tuple(others) == DEFAULT_SCORES:
        return Choice(DEFAULT_SCORES, at_sites, rank_by)
    if default:  # Not every model has this one.
        others = [score for score in others if score != "mahalanobis"]
    return Choice(dict.fromkeys(others) | own if own else others, at_sites, rank_by)  # type: ignore[arg-type]


def series_of(summary: Summary, score: str, stratum: int = WHOLE) -> Series:
    """A site score weighs each split by its size, so that every prediction counts alike."""
    series = summary.series(score, stratum)
    if score not in SITE_SCORES:
        return series
    sizes = summary.sets.sizes[summary.sets.stratum == stratum]
    weights, mean = sizes / sizes.mean(), np.average(series.values, weights=sizes)
    with np.errstate(invalid="ignore"):
        values = mean + weights * (series.values - mean)
    return Series(values, weights[:, None] * series.deviations, series.units)


def prediction_weights(summary: Summary, score: str) -> np.ndarray:
    """Of each held-out prediction in the mean score."""
    split = summary.predictions["split"]
    if score in SITE_SCORES:
        return np.full(len(split), 1 / len(split))
    sizes = np.ones(len(split)) if score == "log_score" else np.bincount(split)[split]
    return 1 / sizes / len(summary.splits)


def _own_scores(score: str, predictions: Mapping[str, np.ndarray]) -> np.ndarray:
    """Each site's own score; for `crps` and `interval_score`, as if its predictive were normal."""
    if score in LOG_SCORES:
        return predictions["log_score"]
    error, sd = np.abs(predictions["error"]), predictions["sd"]
    if score in POINT_SCORES:
        return error**2 if score == "mse" else error
    if score == "mspe":
        return error**2 + sd**2
    if score == "interval_score":
        return 3.92 * sd + 40 * np.maximum(error - 1.96 * sd, 0)
    z = error / np.maximum(sd, np.finfo(float).tiny ** 0.25)
    return error * (2 * ndtr(z) - 1) + sd * (np.sqrt(2) * np.exp(-(z**2) / 2) - 1) / np.sqrt(np.pi)


def contender(summary: Summary, score: str) -> Contender:
    """A site's part is its own score, and an equal share of what its split adds to those."""
    split, site = summary.predictions["split"], summary.predictions["site"]
    sizes, weights = np.bincount(split), prediction_weights(summary, score)
    means = summary.series(score).values / (sizes if score == "log_score" else 1)
    with np.errstate(invalid="ignore"):
        own = _own_scores(score, summary.predictions)
        values = own + (means - np.bincount(split, own) / sizes)[split]
    held = np.unique(site)
    parts = np.bincount(site, weights * values)[held] / np.bincount(site, weights)[held]
    return Contender(series_of(summary, score), parts)
