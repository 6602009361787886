"""Score formulas with different left sides on one scale: that of the column that they transform.

A model of g(y) gives y the density f(g(y))·|g′(y)|.
"""

import ast
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jaxgeo.core.errors import InputError
from jaxgeo.core.estimators.reducer import Sites
from jaxgeo.core.estimators.site_scores import raw_scores
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.dataset.formula.expression import columns
from jaxgeo.dataset.formula.transformation import Transformation
from jaxgeo.dataset.wording import rows_named
from jaxgeo.engine.validation.estimators import Estimates, Method
from jaxgeo.engine.validation.scored_sets import ScoredSets


@dataclass(frozen=True, eq=False)
class RawScale:
    """The way from a formula's left side back to its column, whose `values` these are."""

    transformation: Transformation
    values: Float[np.ndarray, " n"]

    @classmethod
    def of(cls, dataset: Dataset) -> "RawScale":
        tree, found = dataset.coding.formula.response, None
        (header, as_labels), *others = columns(tree)
        if not (others or as_labels):
            values = dataset.table.numbers(header)[dataset.rows]
            found = Transformation.of(tree, values)
        if found is None:
            raise InputError(
                f"Cannot rank models of {dataset.response} against another left side: it is not "
                "known to be a monotone function of one column. Name the column once, within "
                "log, sqrt, boxcox, logit, exp, a power or arithmetic with numbers."
            )
        if (bad := ~np.isfinite(found.log_slope(values))).any():
            raise InputError(
                f"Cannot rank models of {dataset.response} against another left side: it has no "
                f"finite slope, or is not monotone, where {header} is {values[bad][0]:g} "
                f"({rows_named(dataset.rows[bad])}). Powers and roots need positive values: add a "
                f"constant, as in sqrt({header} + 1)."
            )
        return cls(found, values)

    def method(self, method: Method) -> Method:
        changed = raw_scores(self.transformation.undo, self.transformation.increasing)
        return replace(method, scores=tuple(changed.get(s.name, s) for s in method.scores))

    def estimates(self, estimates: Estimates, sets: ScoredSets, method: Method) -> Estimates:
        """Add the Jacobian to the log scores, and take each site's prediction back."""
        g, outcomes = self.transformation, estimates.outcomes
        last = slice(-outcomes.sites.error.shape[1], None)
        rows, scored = np.asarray(sets.slots.rows)[:, last], np.asarray(sets.slots.scored)[:, last]
        slopes = np.where(scored, g.log_slope(self.values)[rows], 0)
        values = np.array(outcomes.values, float)
        values[:, 0] -= slopes.sum(1)
        for column, score in enumerate(method.scores, 1):
            values[:, column] -= (score.name == "site_log_score") * slopes.sum(1) / sets.sizes
        error, sd, pit, log_score = (np.asarray(each, float) for each in outcomes.sites)
        centre = g.apply(self.values)[rows] + error
        with np.errstate(invalid="ignore"):
            sd = np.abs(g.undo(centre + sd) - g.undo(centre - sd)) / 2
        error, pit = g.undo(centre) - self.values[rows], pit if g.increasing else 1 - pit
        sites = Sites(error, sd, pit, log_score - slopes)
        return replace(estimates, outcomes=outcomes._replace(values=values, sites=sites))


def raw_scales(datasets: Sequence[Dataset]) -> dict[str, RawScale]:
    """For each left side but the bare column; nothing if all the left sides are the same."""
    by_response = {dataset.response: dataset for dataset in datasets}
    if len(by_response) == 1:
        return {}
    scales = {response: RawScale.of(dataset) for response, dataset in by_response.items()}
    first, *others = dict.fromkeys(scale.transformation.column for scale in scales.values())
    if others:
        raise InputError(
            f"Cannot rank models of {first} against models of {others[0]}: scores of different "
            "columns are on different scales. Every left side must transform the same column."
        )
    bare = (
        r for r, each in by_response.items() if isinstance(each.coding.formula.response, ast.Name)
    )
    scales.pop(next(bare, ""), None)
    return scales
