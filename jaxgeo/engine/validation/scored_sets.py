"""Lay splits out as arrays of one shape.

A scored set is a training set and the rows scored given it. Each split has one of all its held-out
rows, and one more for its rows in each stratum, so strata need no estimator of their own.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from jaxgeo.core.models.interface import Request, Split
from jaxgeo.core.splits.splits import Splits

WHOLE = -1


@dataclass(frozen=True, eq=False)
class ScoredSets:
    """The sets of held-out sites that get scores: each split, and each stratum within it.

    Attributes:
        slots: the sets, batched; scored set i is the whole of split i, and those of strata follow.
        split: the split that each scored set belongs to.
        stratum: the stratum that each scored set scores, or `WHOLE`.
    """

    n: int
    slots: Split
    split: Int[np.ndarray, " sets"]
    stratum: Int[np.ndarray, " sets"]

    @classmethod
    def of(cls, splits: Splits) -> "ScoredSets":
        left_out = [
            np.union1d(held, buffer) if len(buffer) else held
            for held, buffer in zip(splits.held_out, splits.buffers, strict=True)
        ]
        sets = [(index, WHOLE, held) for index, held in enumerate(splits.held_out)]
        if splits.strata is not None:
            for index, held in enumerate(splits.held_out):
                labels = splits.strata.labels[held]
                sets += [(index, label, held[labels == label]) for label in np.unique(labels)]
        width = max(map(len, left_out))
        rows = np.zeros((len(sets), width), np.int32)
        for row, (index, _, scored) in zip(rows, sets, strict=True):
            row[-len(scored) :], every = scored, left_out[index]
            if len(every) > len(scored):
                row[-len(every) : -len(scored)] = np.setdiff1d(every, scored, assume_unique=True)
        split, stratum, scored_rows = zip(*sets, strict=True)

        def last(counts: list[int]) -> np.ndarray:
            return np.arange(width, 0, -1) <= np.array(counts)[:, None]

        slots = Split(
            rows, last([len(left_out[i]) for i in split]), last(list(map(len, scored_rows)))
        )
        return cls(splits.n, slots, np.array(split), np.array(stratum))

    @property
    def count(self) -> int:
        """The number of splits."""
        return int((self.stratum == WHOLE).sum())

    @property
    def sizes(self) -> Int[np.ndarray, " sets"]:
        return np.asarray(self.slots.scored).sum(1)

    @property
    def alpha(self) -> float:
        """The mean share of the rows that a split trains on."""
        return 1 - float(self.slots.left_out[: self.count].sum(1).mean()) / self.n

    def request(self, *, replicates: bool = False, integrate: bool = True) -> Request:
        width, trained = self.slots.rows.shape[1], self.n - int(self.slots.left_out.sum(1).min())
        return Request(
            width=width,
            scored=int(self.sizes.max()),
            trained=trained,
            buffered=bool((self.slots.left_out != self.slots.scored).any()),
            shared=trained >= width,
            replicates=replicates,
            integrate=integrate,
        )


def leaving_out(rows: list[int], width: int) -> Split:
    """A batch of one split, which scores these rows."""
    used = np.arange(width, 0, -1)[None] <= len(rows)
    return Split(np.pad(rows, (width - len(rows), 0)).astype(np.int32)[None], used, used)
