"""Undo the transformation of a response."""

import ast
from collections.abc import Callable

import numpy as np

from jaxgeo.dataset.formula.transformation import Step, Transformation

Transform = Callable[[np.ndarray], np.ndarray]


def inverse(tree: ast.expr) -> Transform | None:
    """The map from an expression back to its one column, if it increases whatever the data."""
    found = Transformation.of(tree)
    return found.undo if found and all(map(_always_increasing, found.steps)) else None


def _always_increasing(step: Step) -> bool:
    return 0 < step.a < 1 if step.kind == "power" else step.increasing and step.kind != "exp"
