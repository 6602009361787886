"""Export to ArviZ, which is an extra."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxgeo.core.errors import InputError

_BY_SITE = ("y", "log_delta", "field")


def to_inference_data(
    groups: Mapping[str, Mapping[str, np.ndarray]], *, terms: Sequence[str], rows: np.ndarray
) -> Any:
    """An `InferenceData`, or the `DataTree` that takes its place from ArviZ 1."""
    try:
        import arviz
    except ImportError as error:
        raise InputError("This needs ArviZ. Install it with: pip install arviz") from error
    from_dict: Any = arviz.from_dict
    labels = {
        "coords": {"term": list(terms), "row": rows},
        "dims": {"beta": ["term"], **{name: ["row"] for name in _BY_SITE}},
    }
    if "posterior" in inspect.signature(from_dict).parameters:
        return from_dict(**groups, **labels)
    return from_dict(groups, **labels)
