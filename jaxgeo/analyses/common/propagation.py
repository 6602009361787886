"""Build a spatial model with a link, for expectation propagation."""

import math
from collections.abc import Mapping
from typing import Any

from jaxgeo.analyses.common.regressions import build_regression
from jaxgeo.analyses.common.scaling import Scaling
from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.models.scales import Scales
from jaxgeo.core.propagation.model import LatentGaussian
from jaxgeo.core.propagation.windows import Windows
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.runtime.resources import array_budget

_DENSE_BYTES_PER_PAIR = 128


def build_propagated(
    name: str,
    dataset: Dataset,
    correlation: Correlation,
    fixed: Mapping[str, float],
    priors: Any,
    trials: str | None,
    neighbours: int | None,
) -> tuple[LatentGaussian, Scales]:
    """The model in standardised units, and the way back to the user's."""
    bare, scales = build_regression(name, dataset, correlation, fixed, priors, trials, bare=True)
    scaling = Scaling(dataset, scales)
    windows = Windows.between(scaling.sample.points, scaling.correlation(correlation), neighbours)
    count, most = len(windows.points), math.isqrt(array_budget() // _DENSE_BYTES_PER_PAIR)
    if not windows.exact:
        notify(
            f"With {count:,} locations, {name} conditions blocks of {windows.block} on their "
            f"{windows.table.shape[1] - windows.block} nearest earlier locations, and checks that "
            "against twice as many. --approximation exact turns it off."
        )
    elif count > most:
        raise InputError(
            f"The exact {name} model fits at most {most:,} locations in the memory budget, and "
            f"there are {count:,}. Raise --memory, or use --approximation vecchia."
        )
    return LatentGaussian(bare.family, bare.design, bare.offset, bare.priors, windows), scales
