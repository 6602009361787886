"""Find the rows that put splits in doubt. Usually a few outliers are behind nearly all of them."""

import numpy as np
from jaxtyping import Bool, Int
from scipy.special import gammaln

from jaxgeo.models.interface import Split

_FEWEST_SHARING = 4
_FALSE_ALARMS = 0.01


def _log_choose(total: np.ndarray | int, some: np.ndarray | int) -> np.ndarray:
    return gammaln(total + 1) - gammaln(some + 1) - gammaln(total - some + 1)


def culprits(splits: Split, suspect: Bool[np.ndarray, " splits"]) -> Int[np.ndarray, " rows"]:
    """Rows that several suspects all leave out, and more of them than chance would explain.

    The row whose splits are most surprisingly often suspect comes first. The search then goes on
    among the splits that leave it out.
    """
    rows = np.where(splits.left_out, splits.rows, -1)
    size = rows.max() + 1
    found: list[int] = []
    while True:
        leaving, blaming = (np.bincount(a[a >= 0], minlength=size) for a in (rows, rows[suspect]))
        total, suspects = len(rows), int(suspect.sum())
        log_chance = (
            _log_choose(leaving, blaming)
            + _log_choose(total - leaving, suspects - blaming)
            - _log_choose(total, suspects)
        )
        excess = (blaming >= _FEWEST_SHARING) & (blaming * total > leaving * suspects)
        row = int(np.where(excess, log_chance, 0).argmin())
        if not excess[row] or log_chance[row] > np.log(_FALSE_ALARMS / size):
            break
        found.append(row)
        kept = (rows == row).any(1)
        rows, suspect = rows[kept], suspect[kept]
    # Rows that go together, as in a block, cannot be told apart.
    companions = np.flatnonzero(blaming == suspects).tolist() if found else []
    return np.array(list(dict.fromkeys(found + companions)), int)
