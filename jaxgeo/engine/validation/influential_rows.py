"""Find the rows that put splits in doubt. Usually a few outliers are behind nearly all of them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import gammaln

from jaxgeo.core.models.interface import Split

# About how many innocent rows pass as clear influential rows, and as likely ones.
_CLEAR, _LIKELY = 0.01, 0.3


def _log_choose(total: np.ndarray | int, some: np.ndarray | int) -> np.ndarray:
    return gammaln(total + 1) - gammaln(some + 1) - gammaln(total - some + 1)


class RowAssociation(NamedTuple):
    """Which rows each split leaves out, padded with −1, and which splits are in doubt.

    Attributes:
        fewest: suspects that must share a row for it to count.
    """

    rows: Int[np.ndarray, "splits m"]
    suspect: Bool[np.ndarray, " splits"]
    fewest: int

    @classmethod
    def of(cls, splits: Split, suspects: list[int], fewest: int) -> "RowAssociation":
        rows = np.where(splits.left_out, splits.rows, -1)
        return cls(rows, np.isin(np.arange(len(rows)), suspects), fewest)

    def _counts(self, rows: np.ndarray) -> Int[np.ndarray, " n"]:
        return np.bincount(rows[rows >= 0], minlength=self.rows.max() + 1)

    def _flukes(self) -> Float[np.ndarray, " n"]:
        """How many rows would be left out by so many suspects, if suspects fell at random."""
        leaving, blaming = self._counts(self.rows), self._counts(self.rows[self.suspect])
        total, suspects = len(self.rows), int(self.suspect.sum())
        log_chance = _log_choose(leaving, blaming) - _log_choose(total, suspects)
        log_chance += _log_choose(total - leaving, suspects - blaming)
        excess = (blaming >= self.fewest) & (blaming * total > leaving * suspects)
        return np.where(excess, np.count_nonzero(leaving) * np.exp(log_chance), np.inf)

    def likely(self) -> list[int]:
        """Every row that is probably to blame, clearest first; none unless one clearly is."""
        flukes = self._flukes()
        count = (flukes < _LIKELY).sum() if flukes.min() < _CLEAR else 0
        return np.argsort(flukes, kind="stable")[:count].tolist()

    def together(self) -> list[int]:
        """The clearest row, then the clearest among the splits that leave it out, and so on."""
        found, among = [], self
        while (flukes := among._flukes()).min() < _CLEAR:
            found.append(int(flukes.argmin()))
            kept = (among.rows == found[-1]).any(1)
            among = RowAssociation(among.rows[kept], among.suspect[kept], self.fewest)
        # Rows that always go together, as in a block, cannot be told apart.
        always = among._counts(among.rows[among.suspect]) == among.suspect.sum()
        return list(dict.fromkeys(found + np.flatnonzero(always).tolist())) if found else []
