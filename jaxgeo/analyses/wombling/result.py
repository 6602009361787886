"""The result of `wombling`."""

from typing import TYPE_CHECKING

import numpy as np

from jaxgeo.results.display import Section
from jaxgeo.results.result import Result

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 10


class WomblingResult(Result):
    command = "wombling"

    def to_frame(self) -> "pd.DataFrame":
        """A row for each cell of the grid."""
        import pandas as pd

        return pd.DataFrame(self["cells"])

    def _headline(self) -> str:
        boundary = self["cells"]["boundary"]
        if not any(boundary):
            return "No boundary was found: the field is nowhere both steepest and surely sloping."
        return (
            f"{sum(boundary):,} of {len(boundary):,} cells lie on a boundary: the slope peaks "
            "there, and zero is outside the gradient's 95% region."
        )

    def _sections(self) -> list[Section]:
        cells, settings = self["cells"], self["settings"]
        order = [i for i in np.argsort(cells["slope"])[::-1] if cells["boundary"][i]]
        columns = ["x", "y", "slope", "east", "sd_east", "north", "sd_north"]
        rows = [[cells[name][i] for name in columns] for i in order[:_MOST_ROWS]]
        title = f"Steepest boundaries of {settings['formula']}, from {self['n']} sites"
        note = f"{self._headline()} Distances are in {settings['unit']}."
        return [Section(title, [*settings["coords"], *columns[2:]], rows, note)]
