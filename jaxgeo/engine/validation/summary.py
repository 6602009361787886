"""One model's estimates, gathered by score, by stratum and by site."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxgeo.core.estimators.averages import Series
from jaxgeo.core.estimators.reducer import Outcome
from jaxgeo.core.splits.splits import Splits
from jaxgeo.engine.validation.estimators import Estimates, Method
from jaxgeo.engine.validation.scored_sets import WHOLE, ScoredSets


@dataclass(frozen=True, eq=False)
class Summary:
    splits: Splits
    sets: ScoredSets
    method: Method
    estimates: Estimates

    @cached_property
    def outcomes(self) -> Outcome:
        return jax.tree.map(lambda leaf: leaf.astype(float), self.estimates.outcomes)

    def _column(self, score: str) -> int:
        return ["log_score", *(each.name for each in self.method.scores)].index(score)

    def series(self, score: str, stratum: int = WHOLE) -> Series:
        chosen, column, units = (
            self.sets.stratum == stratum,
            self._column(score),
            self.splits.units,
        )
        return Series(
            self.outcomes.values[chosen, column],
            self.outcomes.deviations[chosen, column],
            None if units is None else units[self.sets.split[chosen]],
        )

    def score(self, score: str, stratum: int = WHOLE) -> dict[str, Any]:
        series, sampling = self.series(score, stratum), self.method.sampling
        if self.estimates.chains is None and not self.estimates.nodes:
            spread = self.outcomes.spread[self.sets.stratum == stratum, self._column(score)]
            se_paper = series.se_paper_mc(spread, sampling.chains * sampling.draws)
        else:
            se_paper = series.se_paper_sir(sampling.chains)
        return {**series.summary(), "se_paper": se_paper, "per_split": series.values}

    @cached_property
    def shares(self) -> Float[np.ndarray, " sets"]:
        """The share of its split's held-out rows that a stratum's scored set scores; else 0."""
        sizes = self.sets.sizes
        return np.where(self.sets.stratum == WHOLE, 0, sizes / sizes[self.sets.split])

    def stratum_weight(self, stratum: int) -> float:
        return float(self.shares[self.sets.stratum == stratum].sum()) / len(self.splits)

    def stratified(self, score: str) -> Series:
        """Σ w_k Ψ_k within each split, so that its error allows for what the strata share."""
        column, whole = self._column(score), self.series(score)
        values, deviations = np.zeros_like(whole.values), np.zeros_like(whole.deviations)
        np.add.at(values, self.sets.split, self.shares * self.outcomes.values[:, column])
        np.add.at(
            deviations, self.sets.split, self.shares[:, None] * self.outcomes.deviations[:, column]
        )
        return Series(values, deviations, whole.units)

    @cached_property
    def predictions(self) -> dict[str, np.ndarray]:
        """A row for each time that a site was held out."""
        count, k = len(self.splits), self.outcomes.sites.error.shape[1]
        scored = np.asarray(self.sets.slots.scored[:count, -k:])
        columns = {"site": self.sets.slots.rows[:count, -k:], **self.outcomes.sites._asdict()}
        return {
            "split": np.nonzero(scored)[0],
            **{n: a[:count][scored] for n, a in columns.items()},
        }

    @cached_property
    def times_held_out(self) -> np.ndarray:
        return np.bincount(self.predictions["site"], minlength=self.splits.n)

    def by_site(self, values: np.ndarray) -> Float[np.ndarray, " n"]:
        """Each site's mean of a column of `predictions`; NaN if it was never held out."""
        totals = np.bincount(self.predictions["site"], values, self.splits.n)
        return totals / np.where(self.times_held_out > 0, self.times_held_out, np.nan)
