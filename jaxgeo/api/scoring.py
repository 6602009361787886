"""Cross-validate ready-built models on given splits, and lay the result out as a document."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxgeo.api.candidates import names_in
from jaxgeo.api.posterior import chain_diagnostics, warn_of
from jaxgeo.inference.chains import Chains, Sampling
from jaxgeo.io.wording import some
from jaxgeo.models.interface import Model
from jaxgeo.runtime.errors import InputError, check_choice, check_count, notify
from jaxgeo.runtime.progress import about
from jaxgeo.runtime.resources import array_budget
from jaxgeo.splits.splits import Splits
from jaxgeo.validation.comparison import compare, verdict
from jaxgeo.validation.estimators import ESTIMATORS, Method, estimate
from jaxgeo.validation.scores import SCORES, discrepancy
from jaxgeo.validation.summary import Summary
from jaxgeo.validation.views import Views

Scores = str | Sequence[str | Callable[..., Any]] | Mapping[str, Callable[..., Any]]
DEFAULT_SCORES = ("log_score", "mspe", "interval_score", "mahalanobis")
_MOST_LEFT_OUT = 1000


def _named_scores(scores: Scores) -> dict[str, Any]:
    """Each score's name, with the user's function if it is theirs."""
    if isinstance(scores, Mapping):
        named: dict[str, Any] = dict(scores)
    else:
        items = names_in("scores", scores) if isinstance(scores, str) else list(scores)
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
    sizes = set(Views.of(splits).sizes.tolist()) if any(named.values()) else set()
    chosen = [
        discrepancy(name, function, sizes) if function else SCORES[name]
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


@dataclass
class Scoreboard:
    """Models scored so far on the same splits.

    Attributes:
        rows: each site's row in the user's file.
    """

    splits: Splits
    rows: np.ndarray
    method: Method
    seed: int
    summaries: dict[str, Summary] = field(default_factory=dict)
    entries: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        widest = max(
            len(a) + len(b) for a, b in zip(self.splits.held_out, self.splits.buffers, strict=True)
        )
        draws = self.method.sampling.chains * self.method.sampling.draws
        if widest > _MOST_LEFT_OUT:
            raise InputError(
                f"A split leaves out {widest:,} sites, and the limit is {_MOST_LEFT_OUT:,}: the "
                "cost grows as the cube of that number. Use a smaller --holdout or --buffer, or "
                "more --folds."
            )
        if 64 * draws * max(map(len, self.splits.held_out)) > array_budget():
            raise InputError(
                f"The predictions of one split under {draws:,} draws do not fit the memory budget. "
                "Raise --memory, or lower --draws or --holdout."
            )
        self.views = Views.of(self.splits)

    def add(
        self,
        name: str,
        model: Model,
        settings: Mapping[str, Any],
        given: tuple[Chains, float] | None = None,
        *,
        repairable: bool = True,
    ) -> None:
        method = self.method if repairable else replace(self.method, max_repairs=0)
        with about(name):
            estimates = estimate(model, self.views, method, self.seed, given)
        self.summaries[name] = summary = Summary(self.splits, self.views, self.method, estimates)
        scores, count = method_settings(self.method)["scores"], len(self.splits)
        self.entries[name] = {
            **settings,
            "scores": {score: summary.score(score) for score in scores},
            **self._strata(summary, scores),
            "sites": self._sites(summary),
            "diagnostics": {
                **chain_diagnostics(estimates, model.latent),
                "pareto_k": estimates.first_pass.pareto_k[:count].max(1),
                "ess": estimates.first_pass.ess[:count].min(1),
                "log_score_se": summary.series("log_score").errors,
                "repaired": estimates.repaired,
                "unreliable": estimates.unreliable,
            },
            "seconds": estimates.seconds,
        }
        warn_of(name, estimates.problems + self._doubts(summary, scores, repairable))

    def _doubts(self, summary: Summary, scores: Sequence[str], repairable: bool) -> list[str]:
        found, unreliable = [], summary.estimates.unreliable
        if unreliable:
            remedy = "raise --draws, and look for gross errors in the rows that they hold out"
            if not repairable:
                remedy = "give its log_prior, so that they can be refitted"
            elif self.method.estimator == "sir":
                remedy = "--estimator auto repairs them"
            elif self.method.max_repairs is not None:
                remedy = "raise --max-repairs"
            found.append(
                f"{len(unreliable)} of {len(self.splits)} splits are unreliable (numbers "
                f"{some(unreliable)}); {remedy}"
            )
        if lost := [score for score in scores if not np.isfinite(summary.series(score).estimate)]:
            found.append(
                f"{', '.join(lost)} is not finite on some splits, because a factorisation failed "
                "or a score overflowed or is undefined there"
            )
        return found

    def _strata(self, summary: Summary, scores: Sequence[str]) -> dict[str, Any]:
        if self.splits.strata is None:
            return {}
        strata = {
            name: {
                "weight": summary.stratum_weight(label),
                "splits": self.views.split[self.views.stratum == label],
                "scores": {score: summary.score(score, label) for score in scores},
            }
            for label, name in enumerate(self.splits.strata.names)
            if label in self.views.stratum
        }
        totals = {score: summary.stratified(score).summary() for score in scores}
        return {"strata": strata, "stratified": totals}

    def _sites(self, summary: Summary) -> dict[str, np.ndarray]:
        held, times = summary.times_held_out > 0, summary.times_held_out
        means = {
            column: summary.by_site(summary.predictions[column])[held]
            for column in ("error", "sd", "pit", "log_score")
        }
        return {"row": self.rows[held], "held_out": times[held], **means}

    def body(self) -> dict[str, Any]:
        units, standings = self.splits.units, compare(self.summaries)
        if units is not None and len(np.unique(units)) < 2:
            notify("One random split or partition cannot show how splits vary, so se is missing.")
        if len(standings) > 1 and np.isnan(standings[1].se_data):
            notify("Only one site was held out, so se_data is missing.")
        runs = {name: summary.estimates for name, summary in self.summaries.items()}
        shaky = [name for name, run in runs.items() if run.unreliable or run.problems]
        buffers = [self.rows[buffer] for buffer in self.splits.buffers]
        return {
            "n": self.splits.n,
            "splits": [self.rows[held] for held in self.splits.held_out],
            **({"buffers": buffers} if any(map(len, buffers)) else {}),
            "models": self.entries,
            "comparison": [standing._asdict() for standing in standings],
            "verdict": verdict(standings, shaky),
        }

    def arrays(self) -> dict[str, np.ndarray]:
        """Every prediction of every model, under the model's number."""
        arrays = (
            {}
            if self.splits.strata is None
            else {"stratum": np.array(self.splits.strata.names)[self.splits.strata.labels]}
        )
        for number, summary in enumerate(self.summaries.values()):
            columns = dict(summary.predictions)
            columns = {
                "split": columns.pop("split"),
                "row": self.rows[columns.pop("site")],
                **columns,
            }
            arrays |= {f"predictions-{number}/{name}": column for name, column in columns.items()}
        return arrays
