"""The result of `jaxgeo.cost`."""

from typing import TYPE_CHECKING, Any

from jaxgeo.results.display import Section
from jaxgeo.results.result import Result

if TYPE_CHECKING:
    import pandas as pd


class CostResult(Result):
    command = "cost"

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"model": name, "estimator": estimator, **found}
            for name, model in self["models"].items()
            for estimator, found in model.items()
        ]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each model and estimator."""
        import pandas as pd

        return pd.DataFrame(self._records())

    def _sections(self) -> list[Section]:
        settings, records = self["settings"], self._records()
        title = f"Cost of {settings['splits']} splits of {self['n']} sites"
        note = (
            f"mc refitted {settings['mc_splits']} splits, and its time is scaled to all. "
            "largest_gap is from mc's log score, on those splits."
        )
        return [Section(title, list(records[0]), [list(row.values()) for row in records], note)]
