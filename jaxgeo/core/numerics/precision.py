"""Floating-point precision, chosen for the length of one call."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax

from jaxgeo.core.errors import InputError, check_choice

PRECISIONS = ("auto", "float64", "float32")


def choose_precision(precision: str) -> str:
    """Resolve `auto` to float64 wherever the device has it."""
    check_choice("precision", precision, PRECISIONS)
    if jax.default_backend() != "tpu":
        return "float64" if precision == "auto" else precision
    if precision == "float64":
        raise InputError("A TPU has no usable float64. Use --precision float32.")
    return "float32"


@contextmanager
def using_precision(precision: str) -> Iterator[None]:
    """Compute in `float64` or `float32` in this thread.

    Matrix products otherwise default to bfloat16 on a TPU and to TF32 on a GPU.
    """
    with jax.enable_x64(precision == "float64"), jax.default_matmul_precision("highest"):
        yield


def current_precision() -> str:
    return str(jax.dtypes.canonicalize_dtype(float))
