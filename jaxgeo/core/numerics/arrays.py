"""The type of the fields of records that are built on the host and used on a device."""

from typing import Any, TypeAlias

AnyArray: TypeAlias = Any
"""A NumPy array on the host, and a JAX array inside a compiled function."""
