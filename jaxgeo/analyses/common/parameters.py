"""Check the parameters that a user fixes, and build the correlation that they describe."""

import math
from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jaxgeo.core.errors import InputError, check_choice
from jaxgeo.core.spatial.correlation import FAMILIES, Correlation
from jaxgeo.core.spatial.matern import SMOOTHNESS_RANGE
from jaxgeo.dataset.dataset import Dataset


class _Rule(NamedTuple):
    allows: Callable[[float], bool]
    allowed: str
    owner: str = ""


_LEAST, _MOST = SMOOTHNESS_RANGE
_RULES = {
    "sill": _Rule(lambda value: value > 0, "above 0"),
    "range": _Rule(lambda value: value > 0, "above 0"),
    "nugget": _Rule(lambda value: value >= 0, "0 or more"),
    "df": _Rule(lambda value: value > 0, "above 0", "the student-t model"),
    "mixing": _Rule(lambda value: value > 0, "above 0", "the glg model"),
    "shape": _Rule(lambda value: value > 0, "above 0", "the independent-gamma model"),
    "smoothness": _Rule(
        lambda value: _LEAST <= value <= _MOST,
        f"from {_LEAST:g} to {_MOST:g}",
        "--correlation matern",
    ),
    "angle": _Rule(lambda value: True, "in degrees clockwise from north", "--anisotropy"),
    "ratio": _Rule(
        lambda value: 0 < value <= 1,
        "above 0 and at most 1 (the shortest range over the longest)",
        "--anisotropy",
    ),
}


def is_number(value: object) -> bool:
    """Whether this is one finite real number."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_fixed(fix: Mapping[str, Any] | None, applicable: Collection[str]) -> dict[str, float]:
    """The fixed values as floats, with an angle brought into [0, 180).

    `applicable` names every parameter that some chosen model has; `correlation_names` gives
    those of the correlation.
    """
    if fix is None:
        return {}
    if not isinstance(fix, Mapping):
        raise InputError(f"fix must map names to numbers, such as {{'nugget': 0}}, not {fix!r}.")
    fixed = {}
    for name, value in fix.items():
        check_choice("parameter", name, _RULES)
        rule = _RULES[name]
        if name not in applicable:
            needs = f" It comes with {rule.owner}." if rule.owner else ""
            raise InputError(f"Cannot fix {name}: no chosen model has it.{needs}")
        if not (is_number(value) and rule.allows(value)):
            raise InputError(f"{name} must be a finite number {rule.allowed}, not {value!r}.")
        fixed[name] = float(value) % 180 if name == "angle" else float(value)
    return fixed


def correlation_names(correlation: Correlation) -> tuple[str, ...]:
    """What a user may fix of a correlation: its `parameters`, and a smoothness built into it."""
    return correlation.parameters + ("smoothness",) * (correlation.smoothness is not None)


def make_correlation(
    dataset: Dataset, family: str, fix: Mapping[str, Any] | None, anisotropy: bool
) -> Correlation:
    """The correlation in the user's units. Matérn's smoothness is free unless `fix` has it."""
    check_choice("correlation", family, FAMILIES)
    smoothness = check_fixed(fix, _RULES).get("smoothness") if family == "matern" else None
    if anisotropy and dataset.geographic:
        raise InputError(
            "Anisotropy needs planar coordinates, since north is not one direction on the globe. "
            "Project the sites, or drop --anisotropy."
        )
    return Correlation(family, smoothness, bool(anisotropy), dataset.radius)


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
