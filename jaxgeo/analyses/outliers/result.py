"""The result of `jaxgeo.outliers`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgeo.core.errors import InputError
from jaxgeo.dataset.wording import rows_named
from jaxgeo.engine.diagnostics.rules import FALSE_ALARM, pair_table
from jaxgeo.results.arviz import to_inference_data
from jaxgeo.results.display import Section
from jaxgeo.results.sites import SiteResult, site_section

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_SHOWN, _MOST_SHOWN, _MOST_PAIRS_SHOWN = 10, 40, 5
_NOTABLE_PAIR = 0.05


class OutliersResult(SiteResult):
    command = "outliers"

    def pairs(self, rows: Sequence[int] | None = None) -> "pd.DataFrame":
        """For every pair of these rows, or of all rows: the probabilities that both residuals
        pass each threshold, and the posterior correlation of the two."""
        import pandas as pd

        residuals, known = self._arrays["residuals"], self._arrays["row"]
        if len(residuals) < 2:
            raise InputError("This result has no residuals. Its notices say why.")
        chosen = known if rows is None else np.unique(rows)
        if (unknown := np.setdiff1d(chosen, known)).size:
            raise InputError(f"The analysis did not use {rows_named(unknown)}. Name other rows.")
        used = np.isin(known, chosen)
        return pd.DataFrame(pair_table(residuals[:, used], known[used], self["thresholds"]))

    def to_arviz(self) -> Any:
        """Posterior draws with log f(y_i | y_−i, θ) at each, which `arviz.loo` takes.

        The sites are not independent, so `arviz.waic` does not apply.
        """
        groups = {
            "posterior": self._group("draws"),
            "log_likelihood": {"y": self._arrays["log_likelihood"].astype(float)},
            "observed_data": {"y": self._arrays["y"]},
        }
        terms = self._arrays["terms"].tolist()
        return to_inference_data(groups, terms=terms, rows=self._arrays["row"])

    def _suspects(self) -> np.ndarray:
        """Sites by the size of their leave-one-out p-value, and then of their ordinate."""
        above = self._column("cpo_p")
        return np.lexsort((self._column("log_cpo"), np.minimum(above, 1 - above)))

    def _headline(self) -> str:
        flagged, model = np.flatnonzero(self["sites"]["flagged"]), self["settings"]["model"]
        if not flagged.size:
            return f"No site is flagged as an outlier under the {model} model."
        count = f"{flagged.size} of the {self['n']:,} sites"
        return f"The {model} model cannot explain {count}: {self._named(flagged)}."

    def _sections(self) -> list[Section]:
        sites, count = dict(self["sites"]), sum(self["sites"]["flagged"])
        sites["flagged"] = ["yes" if flag else "" for flag in sites["flagged"]]
        # Four digits would show every low outlier as 1.
        sites["cpo_p"] = [f"1 - {1 - p:.2g}" if p and p > 0.999 else p for p in sites["cpo_p"]]
        columns = ["flagged", "observed", "predicted", "cpo_p", "residual", "p_outlier"]
        linked = "trials" in self["settings"]
        columns = columns[:-1] if linked else columns
        columns += ["inflation", "evidence"] if "evidence" in sites else ["log_cpo"]
        shown = self._suspects()[: np.clip(count, _FEWEST_SHOWN, _MOST_SHOWN)]
        note = (
            f"The {len(shown)} most suspect sites. Each is predicted from all the others, and "
            "cpo_p is the chance of a higher value than was observed. A site is flagged if that is "
            f"within {FALSE_ALARM / (2 * self['n']):.2g} of 0 or 1, which flags any site in at "
            f"most about {FALSE_ALARM:.0%} of data sets that follow the model. "
        )
        limit = self["thresholds"]["p_outlier"]
        note += (
            "A tie counts by half in cpo_p and in full against a flag; "
            "residual is the normal score of cpo_p."
            if linked
            else f"p_outlier is the probability of a residual beyond ±{limit:.2f}."
        )
        if count:
            note += " One outlier can hide another: correct or remove these, and run again."
        title = f"{self._subject()}: {count or 'none'} flagged"
        return [site_section(title, sites, shown, columns, note), *self._pair_sections()]

    def _pair_sections(self) -> list[Section]:
        pairs, header = self["pairs"], ["row", "other_row", "p_outlier", "correlation"]
        if pairs is None:
            return []
        likeliest = np.argsort(-np.array(pairs["p_outlier"]))[:_MOST_PAIRS_SHOWN]
        shown = [index for index in likeliest if pairs["p_outlier"][index] >= _NOTABLE_PAIR]
        rows = [[pairs[key][index] for key in header] for index in shown]
        return [Section("Pairs that may both be outliers", header, rows)] if rows else []
