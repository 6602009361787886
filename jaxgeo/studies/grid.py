"""Every list in a config is an axis, and a table stands for all their combinations."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from jaxgeo.core.errors import InputError
from jaxgeo.studies.config import flatten, named_tables

Value = bool | int | float | str
_MOST_POINTS = 100_000


@dataclass(frozen=True)
class Point:
    """One combination of a named table's values.

    Attributes:
        axes: the keys that were lists.
        origins: where in the config each key was written.
    """

    name: str
    values: dict[str, Any]
    axes: tuple[str, ...]
    origins: dict[str, str]


def points_of(section: str, content: Mapping[str, Any]) -> Iterator[Point]:
    tables = named_tables(content)
    shared = flatten({key: value for key, value in content.items() if key not in tables})
    for name, table in tables.items():
        own = flatten(table)
        origins = {key: f"{section}.{key}" for key in shared}
        origins |= {key: f"{section}.{name}.{key}" for key in own}
        given = shared | own
        levels = [_levels(origins[key], value) for key, value in given.items()]
        if math.prod(map(len, levels)) > _MOST_POINTS:
            raise InputError(
                f"{section}.{name}: It has over {_MOST_POINTS:,} combinations. Shorten its lists."
            )
        axes = tuple(key for key, value in given.items() if isinstance(value, list))
        for values in product(*levels):
            yield Point(name, dict(zip(given, values, strict=True)), axes, origins)


def _levels(key: str, given: Any) -> list[Value]:
    levels = given if isinstance(given, list) else [given]
    if not levels:
        raise InputError(f"{key}: The list is empty. Give at least one value.")
    for level in levels:
        if not isinstance(level, Value) or (isinstance(level, float) and not math.isfinite(level)):
            raise InputError(
                f"{key}: Cannot use {level!r}. Give a finite number, text, true or false. Every "
                'list is an axis, so write several values for one cell as text: "5,2,1,2".'
            )
    if len(set(levels)) < len(levels):
        raise InputError(f"{key}: The list has a value twice. For repeats, set replicates.")
    return levels
