"""What to predict and from which sites, checked before any fitting starts."""

import math
from dataclasses import dataclass

import numpy as np

from jaxgeo.analyses.krige.predictions import Prediction, Report
from jaxgeo.analyses.krige.targets import Block, check_room
from jaxgeo.core.errors import InputError
from jaxgeo.core.numerics.batching import concatenate, take
from jaxgeo.dataset.dataset import Dataset, Targets
from jaxgeo.dataset.wording import rows_named
from jaxgeo.runtime.mapping import chunk_size, chunks
from jaxgeo.runtime.resources import array_budget

_BYTES_PER_PAIR = 48
_MOST_TARGETS_AT_ONCE = 2048


def _check_dense(count: int, what: str, remedy: str) -> None:
    if count > (most := math.isqrt(array_budget() // _BYTES_PER_PAIR)):
        raise InputError(
            f"The covariance of {count:,} {what} does not fit the memory budget, which allows "
            f"{most:,}. {remedy}, or raise --memory."
        )


@dataclass(frozen=True)
class Task:
    """The work of one call to `krige`.

    Attributes:
        targets: the dataset itself means each site, from the others.
        neighbours: how many of the nearest sites a target uses; `None` for all.
        noisy: predict a new observation, and not the signal.
    """

    dataset: Dataset
    targets: Targets | Dataset
    report: Report
    neighbours: int | None
    block: Block
    noisy: bool

    @property
    def leaves_out(self) -> bool:
        return isinstance(self.targets, Dataset)

    @property
    def sites(self) -> int:
        """How many each target is predicted from."""
        return self.neighbours or len(self.dataset.y)

    @property
    def target_bytes(self) -> int:
        """The working memory of one target, roughly."""
        own_system = _BYTES_PER_PAIR * (self.neighbours or 0) ** 2
        return 8 * self.sites * (4 if self.block is None else 20) + own_system

    def check_size(self, *, dense: bool) -> None:
        """Refuse what could not fit in memory. `dense` methods hold a matrix of their sites."""
        check_room(len(self.targets.rows), self.report.width)
        if dense:
            _check_dense(self.sites, "sites", "Use only the nearest, with --neighbours 32")
        if self.report.simulations:
            _check_dense(len(self.targets.rows), "targets", "Simulate on a coarser grid")

    def chunks(self, extra_bytes: int = 0) -> list[np.ndarray]:
        """Equal batches of the targets' positions; each target may need `extra_bytes` more."""
        count = len(self.targets.rows)
        size = chunk_size(count, self.target_bytes + extra_bytes, _MOST_TARGETS_AT_ONCE)
        return chunks(np.arange(count), size)

    def joined(self, parts: list[Prediction]) -> Prediction:
        """The predictions of all the chunks. Any that failed are an error."""
        rows = self.targets.rows
        prediction = take(concatenate(parts, axis=-1), (..., slice(len(rows))))
        if (failed := np.isnan(prediction.mean + prediction.variance)).any():
            raise InputError(
                f"The kriging system is singular at {rows_named(rows[failed])}: the sites in use "
                "there do not determine the trend, or are too close for so small a nugget. Use "
                "more --neighbours, fewer covariates or a larger nugget."
            )
        return prediction
