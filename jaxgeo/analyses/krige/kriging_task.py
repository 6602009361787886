"""What to predict and from which sites, checked before any fitting starts."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jaxgeo.analyses.krige.predictions import Prediction, Report
from jaxgeo.analyses.krige.targets import Block, check_room
from jaxgeo.core.errors import InputError
from jaxgeo.core.numerics.batching import concatenate, take
from jaxgeo.core.spatial.neighbours import SURROUNDING
from jaxgeo.dataset.dataset import Dataset, Targets
from jaxgeo.dataset.wording import rows_named
from jaxgeo.runtime.mapping import chunk_size, chunks
from jaxgeo.runtime.resources import array_budget

_BYTES_PER_PAIR = 48
_MOST_TARGETS_AT_ONCE = 2048
_MOST_DENSE_BY_DEFAULT = 5300


def most_dense() -> int:
    """The most sites or targets whose covariance fits the memory budget."""
    return math.isqrt(array_budget() // _BYTES_PER_PAIR)


@dataclass(frozen=True)
class Task:
    """The work of one call to `krige`.

    Attributes:
        targets: the dataset itself means each site, from the others.
        neighbours: how many of the nearest sites a target uses; `None` for all.
        noisy: predict a new observation, and not the signal.
        surrounding: how many sites about a target stand for them all, if they are too many.
        sequential: simulate target by target, and not from their joint covariance.
    """

    dataset: Dataset
    targets: Targets | Dataset
    report: Report
    neighbours: int | None
    block: Block
    noisy: bool
    surrounding: int | None = None
    sequential: bool = False

    @property
    def leaves_out(self) -> bool:
        return isinstance(self.targets, Dataset)

    @property
    def sites(self) -> int:
        """How many each target is predicted from."""
        return self.neighbours or self.surrounding or len(self.dataset.y)

    @property
    def target_bytes(self) -> int:
        """The working memory of one target, roughly."""
        own_system = _BYTES_PER_PAIR * (self.neighbours or self.surrounding or 0) ** 2
        return 8 * self.sites * (4 if self.block is None else 20) + own_system

    def approximated(self, approximation: str, most: int = _MOST_DENSE_BY_DEFAULT) -> "Task":
        """The task with no matrix of more than `most` sites or targets, unless it must be exact."""
        if approximation == "exact":
            return self
        most, n = min(most, most_dense()), len(self.dataset.y)
        asked = str(approximation).partition(":")[2]  # checked where the model is built
        count = SURROUNDING * max(1, int(asked) if asked.isdecimal() else 16)
        local = n > max(most, count + 1) and not self.neighbours
        sequential = self.report.simulations > 0 and max(n, len(self.targets.rows)) > most
        return replace(self, surrounding=count if local else None, sequential=sequential)

    def check_size(self, method: str) -> None:
        """Refuse what could not fit in memory."""
        check_room(len(self.targets.rows), self.report.width)
        remedy = "Drop --approximation exact"
        if self.neighbours or method == "spline":
            remedy = "Use only the nearest, with --neighbours 32"
        matrices = {"sites": self.sites * (method not in ("idw", "linear"))}
        if self.report.simulations and not self.sequential:
            matrices["targets"] = len(self.targets.rows)
        for what, count in matrices.items():
            if count > most_dense():
                raise InputError(
                    f"The covariance of {count:,} {what} does not fit the memory budget, which "
                    f"allows {most_dense():,}. {remedy}, or raise --memory."
                )

    def chunk_size(self, extra_bytes: int = 0) -> int:
        """Targets in a batch, if each needs `extra_bytes` more."""
        own = self.target_bytes + extra_bytes
        return chunk_size(len(self.targets.rows), own, _MOST_TARGETS_AT_ONCE)

    def chunks(self, extra_bytes: int = 0) -> list[np.ndarray]:
        """Equal batches of the targets' positions."""
        return chunks(np.arange(len(self.targets.rows)), self.chunk_size(extra_bytes))

    def joined(self, parts: list[Prediction], batches: list[np.ndarray]) -> Prediction:
        """The batches' predictions, in the targets' order. Any that failed is an error."""
        rows, positions = self.targets.rows, np.concatenate(batches)
        source = np.empty(len(rows), int)
        source[positions] = np.arange(len(positions))
        prediction = take(concatenate(parts, axis=-1), (..., source))
        if (failed := np.isnan(prediction.mean + prediction.variance)).any():
            cause = "are too close together for so small a nugget. Allow a larger one"
            if self.neighbours:
                cause = (
                    "do not determine the trend, as when none has the target's class, or are too "
                    "close for so small a nugget. Use more --neighbours, fewer covariates or a "
                    "larger nugget"
                )
            raise InputError(
                f"The kriging system is singular at {rows_named(rows[failed])}: the sites in use "
                f"there {cause}."
            )
        return prediction
