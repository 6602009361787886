"""Cross-validate ready-built candidates on given splits, and lay the result out as a document."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from jaxgeo.analyses.common.posterior import chain_diagnostics, warn_of
from jaxgeo.analyses.cv.errors import Layout, measures
from jaxgeo.analyses.cv.method import method_settings
from jaxgeo.analyses.cv.point_models import Predict, point_estimates
from jaxgeo.analyses.cv.ranking import POINT_SCORES, contender, prediction_weights, series_of
from jaxgeo.analyses.cv.raw_scale import RawScale
from jaxgeo.analyses.cv.result import spoken
from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.estimators.site_scores import point_scores
from jaxgeo.core.models.interface import Model
from jaxgeo.core.progress import about
from jaxgeo.core.propagation.model import LatentGaussian
from jaxgeo.core.splits.splits import Splits
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.dataset.wording import some
from jaxgeo.engine.propagation.validation import estimate_propagated
from jaxgeo.engine.sampling.chains import Chains
from jaxgeo.engine.validation.comparison import (
    Standing,
    compare,
    least_squares_weights,
    stacking_weights,
    verdict,
)
from jaxgeo.engine.validation.estimators import (
    FEWEST_DRAWS_FOR_REPAIRS,
    Estimates,
    Method,
    estimate,
    integrates,
)
from jaxgeo.engine.validation.scored_sets import WHOLE, ScoredSets
from jaxgeo.engine.validation.summary import Summary
from jaxgeo.runtime.resources import array_budget

MOST_LEFT_OUT = 1000
_NEED_A_MEAN = ("mspe", "sum_of_squares", "relative", "maximum", *POINT_SCORES)
_PERCENTILES = (np.arange(200) + 0.5) / 200

Estimator = Callable[[Splits, ScoredSets, Method], Estimates]


def check_size(splits: Splits, remedy: str) -> None:
    """Refuse splits that are too large for a Bayesian model."""
    widest = max(len(a) + len(b) for a, b in zip(splits.held_out, splits.buffers, strict=True))
    if widest > MOST_LEFT_OUT:
        raise InputError(
            f"A split leaves out {widest:,} sites, and the limit is {MOST_LEFT_OUT:,}: the "
            f"cost grows as the cube of that number. {remedy}"
        )


@dataclass
class CrossValidation:
    """Candidates scored so far on the same splits.

    Attributes:
        response: what the scores are of.
        curve: further splits, of each size of the learning curve.
    """

    layout: Layout
    response: str
    method: Method
    rank_by: str
    seed: int
    curve: Sequence[Splits] = ()
    summaries: dict[str, Summary] = field(default_factory=dict)
    entries: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.splits, self.rows = self.layout.splits, self.layout.sites.rows
        self.sets = ScoredSets.of(self.splits)

    def check_sizes(self) -> None:
        check_size(self.splits, "Use a smaller --holdout or --buffer, or more --folds.")
        for splits in self.curve:
            check_size(splits, "--learning-curve holds out half the sites: leave it out.")

    def add(
        self,
        name: str,
        model: Model | LatentGaussian,
        settings: Mapping[str, Any],
        given: tuple[Chains, float] | None = None,
        *,
        repairable: bool = True,
        scale: RawScale | None = None,
    ) -> None:
        method = self.method if repairable else replace(self.method, max_repairs=0)
        draws = method.sampling.chains * method.sampling.draws
        sampled = not (isinstance(model, LatentGaussian) or integrates(model, method))
        if sampled and 64 * draws * self.sets.sizes.max() > array_budget():
            raise InputError(
                f"The predictions of one split under {draws:,} draws do not fit the memory budget. "
                "Raise --memory, or lower --draws or --holdout."
            )

        def estimator(_: Splits, sets: ScoredSets, method: Method) -> Estimates:
            used = method if scale is None else scale.method(method)
            if isinstance(model, LatentGaussian):
                found = estimate_propagated(model, sets, used, self.seed)
            else:
                found = estimate(model, sets, used, self.seed, given)
            return found if scale is None else scale.estimates(found, sets, method)

        scores = method_settings(method)["scores"]
        summary = self._add(name, settings, estimator, method, scores, model.latent)
        warn_of(name, summary.estimates.problems + self._doubts(summary, scores, repairable))

    def add_points(
        self,
        name: str,
        predict: Predict,
        dataset: Dataset,
        settings: Mapping[str, Any],
        scale: RawScale | None = None,
    ) -> None:
        """A candidate with no predictive distribution."""

        def errors(training: np.ndarray, held: np.ndarray) -> np.ndarray:
            predicted = predict(training, dataset, held)
            if scale is None:
                return predicted - dataset.y[held]
            return scale.transformation.undo(predicted) - scale.values[held]

        method = replace(self.method, scores=tuple(point_scores().values()))
        summary = self._add(name, settings, partial(point_estimates, errors), method, POINT_SCORES)
        if not np.isfinite(summary.predictions["error"]).all():
            warn_of(name, ["some predictions are not finite, so it has no scores"])

    def _add(
        self,
        name: str,
        settings: Mapping[str, Any],
        estimator: Estimator,
        method: Method,
        scores: Sequence[str],
        latent: bool = False,
    ) -> Summary:
        with about(name):
            estimates = estimator(self.splits, self.sets, method)
            curve = self._curve(name, estimator, method)
        self.summaries[name] = summary = Summary(self.splits, self.sets, method, estimates)
        count = len(self.splits) * ("log_score" in scores)
        self.entries[name] = {
            **settings,
            "scores": {score: _score(summary, score) for score in scores},
            **self._strata(summary, scores),
            "sites": self._sites(summary),
            **self.layout.errors(summary.predictions),
            **curve,
            "diagnostics": {
                **chain_diagnostics(estimates, latent),
                **({"nodes": estimates.nodes} if estimates.nodes else {}),
                "pareto_k": estimates.first_pass.pareto_k[:count].max(1),
                "weights_ess": estimates.first_pass.ess[:count].min(1),
                "log_score_se": summary.series("log_score").errors[:count],
                "repaired": estimates.repaired,
                "unreliable": estimates.unreliable,
            },
            "seconds": estimates.seconds,
        }
        return summary

    def _curve(self, name: str, estimator: Estimator, method: Method) -> dict[str, Any]:
        points, method = [], replace(method, scores=())
        for splits in self.curve:
            sets = ScoredSets.of(splits)
            estimates = estimator(splits, sets, method)
            found = measures(Summary(splits, sets, method, estimates).predictions, np.mean)
            points.append({"held_out": sets.sizes.mean(), **found})
            if estimates.unreliable or estimates.problems:
                size = f"{sets.sizes.mean():.0f} sites held out"
                warn_of(name, [f"the learning curve is unreliable at {size}; raise --draws"])
        if not points:
            return {}
        return {"learning_curve": {key: [point[key] for point in points] for key in points[0]}}

    def _doubts(self, summary: Summary, scores: Sequence[str], repairable: bool) -> list[str]:
        found, unreliable = [], summary.estimates.unreliable
        if unreliable:
            chains = summary.estimates.chains
            remedy = "raise --draws, and look for gross errors in the rows that they hold out"
            if summary.estimates.sampler == "ep" and self.method.max_repairs is None:
                remedy = "look for gross errors in the rows held out, or use --sampler nuts"
                remedy = "its other warnings say why" if summary.estimates.problems else remedy
            elif not repairable:
                remedy = "give its log_prior, so that they can be refitted"
            elif self.method.estimator == "sir":
                remedy = "--estimator auto repairs them"
            elif self.method.estimator == "quadrature":
                remedy = "--estimator auto refits them"
            elif chains is not None and chains.pivots.size < FEWEST_DRAWS_FOR_REPAIRS:
                remedy = f"raise --draws: repairs need {FEWEST_DRAWS_FOR_REPAIRS} draws in all"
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
        for score in (score for score in scores if score in _NEED_A_MEAN):
            series = summary.series(score)
            if series.se_mcmc > 0.1 * abs(series.estimate):
                found.append(
                    f"{score} has a median over splits of {np.median(series.values):.4g}, and no "
                    "steady mean: a few draws decide it, as when the predictive has no variance. "
                    "Prefer crps or interval_score"
                )
        return found

    def _strata(self, summary: Summary, scores: Sequence[str]) -> dict[str, Any]:
        if self.splits.strata is None:
            return {}
        strata = {
            name: {
                "weight": summary.stratum_weight(label),
                "splits": self.sets.split[self.sets.stratum == label],
                "scores": {score: _score(summary, score, label) for score in scores},
            }
            for label, name in enumerate(self.splits.strata.names)
            if label in self.sets.stratum
        }
        totals = {score: summary.stratified(score).summary() for score in scores}
        return {"strata": strata, "stratified": totals}

    def _sites(self, summary: Summary) -> dict[str, np.ndarray]:
        held, times = summary.times_held_out > 0, summary.times_held_out
        means = {
            column: summary.by_site(summary.predictions[column])[held]
            for column in ("error", "sd", "pit", "log_score")
        }
        return {"row": self.rows[held], "times_held_out": times[held], **means}

    def _standings(self) -> list[Standing]:
        score = self.rank_by
        able = {n: s for n, s in self.summaries.items() if score in self.entries[n]["scores"]}
        contenders = {name: contender(summary, score) for name, summary in able.items()}
        weights = self.layout.totals(prediction_weights(next(iter(able.values())), score))
        standings = compare(contenders, score, weights, self.layout.data_error)
        if len(standings) < 2:
            return [standing._replace(weight=1.0) for standing in standings]
        ranked = [able[standing.model] for standing in standings]
        if score in POINT_SCORES:
            shares = least_squares_weights(np.array([s.predictions["error"] for s in ranked]))
        elif score == "log_score":
            shares = stacking_weights(np.array([s.series(score).values for s in ranked]))
        else:
            shares = stacking_weights(np.array([s.predictions["log_score"] for s in ranked]))
        return [s._replace(weight=share) for s, share in zip(standings, shares, strict=True)]

    def settings(self) -> dict[str, Any]:
        scores = [score for entry in self.entries.values() for score in entry["scores"]]
        listed = [score for score in method_settings(self.method)["scores"] if score in scores]
        chosen = {"scores": listed, "rank_by": self.rank_by, "learning_curve": bool(self.curve)}
        return {"response": self.response, **method_settings(self.method), **chosen}

    def body(self) -> dict[str, Any]:
        units, standings = self.splits.units, self._standings()
        if units is not None and len(np.unique(units)) < 2:
            notify("One random split or partition cannot show how splits vary, so se is missing.")
        if len(standings) > 1 and np.isnan(standings[1].se_data):
            notify("Only one site or group was held out, so se_data is missing.")
        runs = {name: summary.estimates for name, summary in self.summaries.items()}
        text = verdict(standings, [n for n, run in runs.items() if run.unreliable or run.problems])
        if len(standings) > 1 and self.rank_by != "log_score":
            text += f" The ranking is by {spoken(self.rank_by)}."
        for best in standings[:1]:
            text += self.layout.expectation(best.model, self.entries[best.model], self.response)
        buffers = [self.rows[buffer] for buffer in self.splits.buffers]
        return {
            "n": self.splits.n,
            "splits": [self.rows[held] for held in self.splits.held_out],
            **({"buffers": buffers} if any(map(len, buffers)) else {}),
            **self.layout.body(),
            "models": self.entries,
            "comparison": [standing._asdict() for standing in standings],
            "verdict": text,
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
            if self.layout.sites.coord_names:
                columns["distance"] = self.layout.distances
            arrays |= {f"predictions-{number}/{name}": column for name, column in columns.items()}
        if self.layout.region is not None:
            arrays["map_distances"] = np.quantile(self.layout.region.distances, _PERCENTILES)
        return arrays


def _score(summary: Summary, score: str, stratum: int = WHOLE) -> dict[str, Any]:
    return summary.score(score, stratum) | series_of(summary, score, stratum).summary()
