"""The options that choose an estimator and its scores, checked."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxgeo.analyses.cv.candidates import names_in
from jaxgeo.core.errors import InputError, check_choice, check_count, notify
from jaxgeo.core.estimators.scores import DEFAULT_SCORES, choose_scores, named_scores
from jaxgeo.core.splits.splits import Splits
from jaxgeo.engine.sampling.chains import Sampling
from jaxgeo.engine.validation.estimators import ESTIMATORS, Method
from jaxgeo.engine.validation.scored_sets import ScoredSets

Scores = str | Sequence[str | Callable[..., Any]] | Mapping[str, Callable[..., Any]]


def _named_scores(scores: Scores) -> dict[str, Any]:
    return named_scores(names_in("scores", scores) if isinstance(scores, str) else scores)


def without_mahalanobis(scores: Scores, lacking: Sequence[str]) -> Scores:
    """Drop it from the default scores, if `lacking` names a model with no predictive covariance."""
    if lacking and scores is DEFAULT_SCORES:
        return [score for score in DEFAULT_SCORES if score != "mahalanobis"]
    if lacking and "mahalanobis" in _named_scores(scores):
        raise InputError(
            f"The {lacking[0]} model has no predictive covariance. Leave mahalanobis out of the "
            "scores; chi_squared is the nearest."
        )
    return scores


def make_method(
    splits: Splits,
    observed: np.ndarray,
    sampling: Sampling,
    *,
    estimator: str,
    scores: Scores,
    weights: str = "integrated",
    max_repairs: int | None = None,
) -> Method:
    """Check the options. The log score is always computed, since models are ranked by it."""
    check_choice("estimator", estimator, ESTIMATORS)
    check_choice("weights", weights, ("integrated", "paper"))
    if max_repairs is not None:
        check_count("max_repairs", max_repairs, least=0)
        if estimator != "auto":
            notify(f"--max-repairs limits the auto estimator, and has no effect on {estimator}.")
    named = _named_scores(scores)
    if "relative" in named and not observed.all():
        raise InputError("The relative score divides by the response, which has zeros. Drop it.")
    sizes = set(ScoredSets.of(splits).sizes.tolist()) if any(named.values()) else set()
    chosen = choose_scores(named, sizes)
    return Method(estimator, sampling, chosen, weights == "integrated", max_repairs)


def method_settings(method: Method) -> dict[str, Any]:
    return {
        "estimator": method.estimator,
        "scores": ["log_score", *(score.name for score in method.scores)],
        "weights": "integrated" if method.integrate else "paper",
        "max_repairs": method.max_repairs,
    }
