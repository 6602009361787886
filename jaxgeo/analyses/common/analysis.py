"""What every analysis does before and after its own work."""

import platform
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any, TypeVar

import numpy as np

from jaxgeo.core.errors import collecting_notices
from jaxgeo.core.numerics.precision import choose_precision, using_precision
from jaxgeo.results.result import Result, jsonable
from jaxgeo.results.store import FORMAT
from jaxgeo.runtime.forking import check_not_forked
from jaxgeo.runtime.hosts import join_cluster
from jaxgeo.runtime.resources import parse_memory, using_resources
from jaxgeo.runtime.version import __version__

R = TypeVar("R", bound=Result)
_PACKAGES = ("jax", "jaxlib", "blackjax", "optax", "equinox", "numpy", "scipy")


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES}


@dataclass(frozen=True)
class Analysis:
    precision: str
    notices: list[str]

    def result(
        self,
        kind: type[R],
        settings: Mapping[str, Any],
        body: Mapping[str, Any],
        arrays: Mapping[str, Any] | None = None,
    ) -> R:
        """Wrap `body` with what is needed to reproduce it."""
        document = {
            "format": FORMAT,
            "command": kind.command,
            "settings": {**settings, "precision": self.precision},
            **body,
            "notices": self.notices,
            "versions": {"jaxgeo": __version__, "python": platform.python_version(), **_versions()},
        }
        kept = {name: np.asarray(array) for name, array in (arrays or {}).items()}
        return kind(jsonable(document), kept)


@contextmanager
def analysis(precision: str = "auto", memory: str | None = None) -> Iterator[Analysis]:
    """Set the precision and the memory budget, and collect notices, for the length of one call."""
    check_not_forked()
    join_cluster()
    chosen, budget = choose_precision(precision), parse_memory(memory)
    with collecting_notices() as notices, using_precision(chosen), using_resources(memory=budget):
        yield Analysis(chosen, notices)
