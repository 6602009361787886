"""Check the parameters that a user fixes, and build the correlation that they describe."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgeo.core.errors import InputError
from jaxgeo.core.models.parameters import PARAMETERS, check_fixed, is_number
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.dataset.dataset import Dataset

__all__ = ["check_fixed", "correlation_names", "is_number", "make_correlation", "number_list"]


def correlation_names(correlation: Correlation) -> tuple[str, ...]:
    """What a user may fix of a correlation: its `parameters`, and a smoothness built into it."""
    return correlation.parameters + ("smoothness",) * (correlation.smoothness is not None)


def make_correlation(
    dataset: Dataset, family: str, fix: Mapping[str, Any] | None, anisotropy: bool
) -> Correlation:
    """The correlation in the user's units. Matérn's smoothness is free unless `fix` has it."""
    smoothness = check_fixed(fix, PARAMETERS).get("smoothness")
    if anisotropy and dataset.geographic:
        raise InputError(
            "Anisotropy needs planar coordinates, since north is not one direction on the globe. "
            "Project the sites, or drop --anisotropy."
        )
    return Correlation.of(family, smoothness, bool(anisotropy), dataset.radius)


def number_list(name: str, given: Any) -> list[float]:
    """Finite numbers, from one of them, a sequence, or text with commas between them."""
    try:
        items = given.split(",") if isinstance(given, str) else np.atleast_1d(given).tolist()
        numbers = [float(item) for item in items]
    except (TypeError, ValueError):
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{name} must be finite numbers separated by commas, not {given!r}.")
    return numbers
