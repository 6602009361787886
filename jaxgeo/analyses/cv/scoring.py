"""Cross-validate ready-built models on given splits, and lay the result out as a document."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxgeo.analyses.common.posterior import chain_diagnostics, warn_of
from jaxgeo.analyses.cv.method import method_settings
from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.models.interface import Model
from jaxgeo.core.progress import about
from jaxgeo.core.splits.splits import Splits
from jaxgeo.dataset.wording import some
from jaxgeo.engine.sampling.chains import Chains
from jaxgeo.engine.validation.comparison import compare, verdict
from jaxgeo.engine.validation.estimators import FEWEST_DRAWS_FOR_REPAIRS, Method, estimate
from jaxgeo.engine.validation.scored_sets import ScoredSets
from jaxgeo.engine.validation.summary import Summary
from jaxgeo.runtime.resources import array_budget

_MOST_LEFT_OUT = 1000


@dataclass
class CrossValidation:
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
        self.sets = ScoredSets.of(self.splits)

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
            estimates = estimate(model, self.sets, method, self.seed, given)
        self.summaries[name] = summary = Summary(self.splits, self.sets, self.method, estimates)
        scores, count = method_settings(self.method)["scores"], len(self.splits)
        self.entries[name] = {
            **settings,
            "scores": {score: summary.score(score) for score in scores},
            **self._strata(summary, scores),
            "sites": self._sites(summary),
            "diagnostics": {
                **chain_diagnostics(estimates, model.latent),
                "pareto_k": estimates.first_pass.pareto_k[:count].max(1),
                "weights_ess": estimates.first_pass.ess[:count].min(1),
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
            chains = summary.estimates.chains
            remedy = "raise --draws, and look for gross errors in the rows that they hold out"
            if not repairable:
                remedy = "give its log_prior, so that they can be refitted"
            elif self.method.estimator == "sir":
                remedy = "--estimator auto repairs them"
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
        return found

    def _strata(self, summary: Summary, scores: Sequence[str]) -> dict[str, Any]:
        if self.splits.strata is None:
            return {}
        strata = {
            name: {
                "weight": summary.stratum_weight(label),
                "splits": self.sets.split[self.sets.stratum == label],
                "scores": {score: summary.score(score, label) for score in scores},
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
