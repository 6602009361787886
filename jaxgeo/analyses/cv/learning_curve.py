"""The splits behind the score against the number of sites held out."""

import numpy as np

from jaxgeo.core.splits.groups import splits_of_groups
from jaxgeo.core.splits.partitions import kfold_splits
from jaxgeo.core.splits.splits import Splits

_FOLDS = (20, 10, 4, 2)
_SPLITS = 20


def curve_splits(splits: Splits, seed: int) -> list[Splits]:
    """Random folds of 5% to 50%. Every size scores each site equally often."""
    groups = np.arange(splits.n) if splits.groups is None else splits.groups
    count = int(groups.max()) + 1
    sizes = dict.fromkeys(min(folds, count) for folds in _FOLDS)
    return [splits_of_groups(kfold_splits(seed, count, k, _SPLITS), groups) for k in sizes]
