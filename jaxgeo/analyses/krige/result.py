"""The result of `krige`."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxgeo.results.display import Section
from jaxgeo.results.export import write_csv
from jaxgeo.results.result import Result
from jaxgeo.results.store import check_destination, check_file

if TYPE_CHECKING:
    import pandas as pd

_MOST_LISTED = 20
_PREDICTED = {
    "observation": "a new observation, nugget included",
    "signal": "the signal, without the nugget",
    "block": "the signal's mean over each block, without the nugget",
    "expected count": "the expected count, nugget included and Poisson noise not",
    "expected count (signal)": "the expected count where the nugget's effect is zero",
    "probability": "the probability in one trial, nugget included",
    "probability (signal)": "the probability in one trial where the nugget's effect is zero",
    "surface": "an interpolated surface, which has no variance",
}


class KrigeResult(Result):
    """Keys: `predictions`, one list a column; `parameters` or `diagnostics`, by method."""

    command = "krige"

    def to_frame(self) -> "pd.DataFrame":
        """One row a target."""
        import pandas as pd

        columns = self["predictions"].items()
        return pd.DataFrame({k: np.array(v, int if k == "row" else float) for k, v in columns})

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a folder that `jaxgeo.load` reads, with `predictions.csv` for other programs."""
        table = Path(folder) / "predictions.csv"
        check_destination(folder, overwrite=overwrite)
        check_file(table, overwrite=overwrite)
        super().save(folder, overwrite=overwrite)
        write_csv(self.to_frame(), table)

    def _sections(self) -> list[Section]:
        settings = self["settings"]
        title = f"{settings['technique']} of {settings['formula']}, from {self['n']} sites"
        rows = [
            [name, entry["estimate"], "fixed" if entry["fixed"] else settings["method"]]
            for name, entry in self._document.get("parameters", {}).items()
        ]
        header = ["parameter", "estimate", "source"] if rows else []
        return [Section(title, header, rows), self._table()]

    def _table(self) -> Section:
        frame = self.to_frame()
        frame = frame.loc[:, ~frame.columns.str.contains("simulation_") & frame.notna().any()]
        title = f"Predictions at {len(frame):,} targets"
        if len(frame) <= _MOST_LISTED:
            return Section(title, list(frame), list(frame.itertuples(index=False)), self._note())
        values = frame.drop(columns=["row", "x", "y"]).items()
        rows = [[name, *column.quantile([0, 0.25, 0.5, 0.75, 1])] for name, column in values]
        return Section(title, ["column", "min", "25%", "median", "75%", "max"], rows, self._note())

    def _note(self) -> str:
        settings = self["settings"]
        note = f"Predicted: {_PREDICTED[settings['predicted']]}, as {settings['response']}."
        if settings["exact"]:
            note += " A target on a data site gets that datum."
        if any(name.startswith("original_") for name in self["predictions"]):
            note += " The original_ columns and any thresholds are on the scale of the data column."
        if "rmse" in self:
            note += f" Each site is predicted from the others; the RMSE is {self['rmse']:.4g}."
        return f"{note} --out DIR saves every value as predictions.csv, with a map."
