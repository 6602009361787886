"""What results with a line for each site have in common."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgeo.dataset.wording import some
from jaxgeo.results.display import Section
from jaxgeo.results.result import Result

if TYPE_CHECKING:
    import pandas as pd


def site_section(
    title: str, table: Mapping[str, Any], shown: Iterable[int], columns: Iterable[str], note: str
) -> Section:
    """Some lines of a table of sites, under their names if they have any."""
    header = [key for key in ("name", "row", *columns) if key in table]
    return Section(title, header, [[table[key][i] for key in header] for i in shown], note)


class SiteResult(Result):
    def to_frame(self) -> "pd.DataFrame":
        """A line for each site, indexed by its row in the data."""
        import pandas as pd

        sites = self["sites"]
        gaps = {key: self._column(key) for key, values in sites.items() if None in values}
        return pd.DataFrame(sites | gaps).set_index("row")

    def _column(self, name: str) -> np.ndarray:
        """With NaN for what is missing."""
        return np.array(self["sites"][name], float)

    def _named(self, sites: Iterable[int]) -> str:
        """By row, and by the user's own names where there are any."""
        rows, names = self["sites"]["row"], self["sites"].get("name")
        return some(
            [
                f"row {rows[i]}" + (f" ({names[i][:40]})" if names and names[i] else "")
                for i in sites
            ]
        )

    def _subject(self) -> str:
        settings = self["settings"]
        return f"{settings['model']} model of {settings['formula']}, {self['n']} sites"
