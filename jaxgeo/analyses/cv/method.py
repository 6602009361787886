"""The options that choose an estimator and its scores, checked."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxgeo.analyses.cv.candidates import names_in
from jaxgeo.core.errors import InputError, check_choice, check_count, notify
from jaxgeo.core.estimators.scores import SCORES, Score, discrepancy
from jaxgeo.core.numerics.batching import afresh
from jaxgeo.core.splits.splits import Splits
from jaxgeo.engine.sampling.chains import Sampling
from jaxgeo.engine.validation.estimators import ESTIMATORS, Method
from jaxgeo.engine.validation.scored_sets import ScoredSets

Scores = str | Sequence[str | Callable[..., Any]] | Mapping[str, Callable[..., Any]]
DEFAULT_SCORES = ("log_score", "mspe", "interval_score", "mahalanobis")


def _named_scores(scores: Scores) -> dict[str, Any]:
    """Each score's name, with the user's function if it is theirs."""
    if isinstance(scores, Mapping):
        named: dict[str, Any] = dict(scores)
    else:
        listed: Any = names_in("scores", scores) if isinstance(scores, str) else scores
        items = list(listed) if isinstance(listed, Iterable) else [listed]
        named = {
            getattr(s, "__name__", str(s)).strip("<>"): s if callable(s) else None for s in items
        }
        if len(named) < len(set(items)):
            raise InputError("Two scores share a name. Pass a dict of names and functions.")
    for name, function in named.items():
        if function is None:
            check_choice("score", name, ["log_score", *SCORES])
        elif name == "log_score" or name in SCORES or not callable(function):
            raise InputError(f"The score {name!r} must be a function with a name of its own.")
    return named


def _discrepancy(name: str, function: Callable[..., Any], sizes: set[int]) -> Score:
    function = afresh(function)
    for size in sizes:
        try:
            shape = jax.eval_shape(function, np.ones(size), np.ones(size)).shape
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"The score {name!r} cannot be compiled ({str(error).splitlines()[0]}). Write it "
                "with jax.numpy, as a function of a replicate and the observations."
            ) from error
        if shape:
            raise InputError(f"The score {name!r} must return one number, not shape {shape}.")
    return discrepancy(name, function, sizes)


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
    chosen = [
        _discrepancy(name, function, sizes) if function else SCORES[name]
        for name, function in named.items()
        if name != "log_score"
    ]
    return Method(estimator, sampling, tuple(chosen), weights == "integrated", max_repairs)


def method_settings(method: Method) -> dict[str, Any]:
    return {
        "estimator": method.estimator,
        "scores": ["log_score", *(score.name for score in method.scores)],
        "weights": "integrated" if method.integrate else "paper",
        "max_repairs": method.max_repairs,
    }
