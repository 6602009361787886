"""A checked collection of splits: all that the estimators know of a split prior."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from jaxgeo.core.errors import InputError

FEWEST_TRAINING_SITES = 2
NO_SITES = np.empty(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Strata:
    """A partition of the sites: site i is in the stratum called `names[labels[i]]`."""

    labels: Int[np.ndarray, " n"]
    names: tuple[str, ...]

    @property
    def sizes(self) -> Int[np.ndarray, " strata"]:
        return np.bincount(self.labels, minlength=len(self.names))


@dataclass(frozen=True, eq=False)
class Splits:
    """Splits of the sites 0 to n - 1. Each set is sorted, and their sizes may differ.

    Attributes:
        held_out: the sites that each split scores.
        buffers: the sites that each split neither trains on nor scores.
        units: the independent random draw that each split came from: one for each sampled split,
            one for each partition. `None` if the splits are not random.
        groups: a label that sites share if they are always held out together.
    """

    n: int
    held_out: tuple[np.ndarray, ...]
    buffers: tuple[np.ndarray, ...]
    units: Int[np.ndarray, " splits"] | None = None
    strata: Strata | None = None
    groups: Int[np.ndarray, " n"] | None = None

    def __post_init__(self) -> None:
        if not self.held_out:
            raise InputError("There are no splits. Give at least one list of held-out rows.")
        if len(self.buffers) != len(self) or not (
            self.units is None or len(self.units) == len(self)
        ):
            raise InputError("Each split needs one buffer and one unit; their numbers differ.")
        if self.strata is not None and len(self.strata.labels) != self.n:
            raise InputError(f"The strata label {len(self.strata.labels)} sites, not {self.n}.")
        for name in ("held_out", "buffers"):
            object.__setattr__(self, name, tuple(map(_sorted_positions, getattr(self, name))))
        self._check_sizes()
        self._check_sites()

    @classmethod
    def unbuffered(
        cls,
        n: int,
        held_out: Iterable[np.ndarray],
        units: np.ndarray | None = None,
        strata: Strata | None = None,
    ) -> "Splits":
        """Splits that train on every site they do not score."""
        held_out = tuple(held_out)
        return cls(n, held_out, (NO_SITES,) * len(held_out), units, strata)

    def __len__(self) -> int:
        return len(self.held_out)

    def left_out(self) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
        """Each split's number beside each site that it does not train on; held-out sites first."""
        sets = self.held_out + self.buffers
        owners = np.repeat(np.arange(len(sets)) % len(self), list(map(len, sets)))
        return owners, np.concatenate(sets)

    def training(self, split: int) -> np.ndarray:
        """The sites that one split trains on."""
        return np.delete(np.arange(self.n), np.r_[self.held_out[split], self.buffers[split]])

    def _check_sizes(self) -> None:
        for split, (held, buffer) in enumerate(zip(self.held_out, self.buffers, strict=True)):
            if not len(held):
                raise InputError(f"Split {split} holds out no site. Remove it, or use fewer folds.")
            check_training_size(split, self.n, len(held), len(buffer))

    def _check_sites(self) -> None:
        owners, sites = self.left_out()
        if (outside := np.flatnonzero((sites < 0) | (sites >= self.n))).size:
            raise InputError(
                f"Split {owners[outside[0]]} names site {sites[outside[0]]}, but the sites are "
                f"numbered 0 to {self.n - 1}. Make the splits from these data."
            )
        codes = np.sort(owners * self.n + sites)
        if (repeats := codes[1:][np.diff(codes) == 0]).size:
            split, site = divmod(repeats[0], self.n)
            raise InputError(f"Split {split} names site {site} twice. Name each site once.")


def check_training_size(split: int, n: int, held: int, buffered: int) -> None:
    if n - held - buffered < FEWEST_TRAINING_SITES:
        cause = f" and buffers {buffered} more" if buffered else ""
        remedy = " or use a smaller buffer" if buffered else ""
        raise InputError(
            f"Split {split} holds out {held} of {n} sites{cause}, which leaves fewer than "
            f"{FEWEST_TRAINING_SITES} to train on. Hold out fewer sites{remedy}."
        )


def _sorted_positions(sites: np.ndarray) -> np.ndarray:
    sites = np.asarray(sites)
    if not sites.size:
        return NO_SITES
    if sites.ndim != 1 or sites.dtype.kind not in "iu":
        raise InputError("A split must be a flat list of whole numbers, the positions of sites.")
    return np.sort(sites).astype(np.intp, copy=False)
