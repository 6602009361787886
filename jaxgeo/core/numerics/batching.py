"""Mapping and compiling inside one program, and pytrees with items on the first axis."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from jaxgeo.core.numerics.compiler import cpu_options
from jaxgeo.core.numerics.guard import guarded
from jaxgeo.core.numerics.precision import current_precision

T = TypeVar("T")
WORKING_BYTES = 2**30
"""About the most memory that one traced estimator takes, which no budget can reach from outside."""
_vectorised: ContextVar[bool | None] = ContextVar("vectorised", default=None)
_gatherer: ContextVar[Callable[..., Any] | None] = ContextVar("gatherer", default=None)
_traced_as = jax.make_user_context(None)  # The same, in the key of JAX's cache of traces.


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def is_vectorised() -> bool:
    chosen = _vectorised.get()
    return not on_cpu() if chosen is None else chosen


@contextmanager
def vectorising(vectorised: bool) -> Iterator[None]:
    """Have `each` use `vmap`, as accelerators want, or a loop, whatever the device."""
    token = _vectorised.set(vectorised)
    try:
        with _traced_as(vectorised):
            yield
    finally:
        _vectorised.reset(token)


def each(function: Callable[[Any], Any], items: PyTree) -> PyTree:
    """Map over the first axis inside a traced function: a loop on a CPU, `vmap` elsewhere.

    Outside `call` and `vectorising` the platform is known only at lowering, so both are traced.
    """
    if (chosen := _vectorised.get()) is not None:
        return jax.vmap(function)(items) if chosen else jax.lax.map(function, items)
    looped, batched = (partial(_traced, partial(each, function), way) for way in (False, True))
    return jax.lax.platform_dependent(items, cpu=looped, default=batched)


@guarded
def _traced(function: Callable[..., Any], vectorised: bool, *arguments: Any) -> Any:
    with vectorising(vectorised), gathering(None):
        return function(*arguments)


@cache
def _compiled(precision: str) -> Callable[..., Any]:
    options = cpu_options(precision) if on_cpu() else None
    return jax.jit(_traced, static_argnums=(0, 1), compiler_options=options)


def _directly(jitted: Any, static: tuple[Any, ...], arguments: tuple[Any, ...]) -> Any:
    return jitted(*static, *arguments)


_run: Callable[..., Any] = _directly


def run_through(runner: Callable[..., Any]) -> None:
    """Have `call` run its programs through this, such as a cache of them, from now on."""
    global _run
    _run = runner


@contextmanager
def gathering(gatherer: Callable[..., Any] | None) -> Iterator[None]:
    """Have `call` hand its function and arguments to this, which may batch them with others."""
    token = _gatherer.set(gatherer)
    try:
        yield
    finally:
        _gatherer.reset(token)


def call(function: Callable[..., Any], *arguments: PyTree) -> PyTree:
    """Run a function under `jit`, compiled apart for each way that `each` can map."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
        return guarded(function)(*arguments)
    if (gatherer := _gatherer.get()) is not None:
        return gatherer(function, arguments)
    return _run(_compiled(current_precision()), (function, is_vectorised()), arguments)


def afresh(function: Callable[..., T]) -> Callable[..., T]:
    """A user's function under a new identity, so that it is traced again.

    Otherwise `jit` would go on using the data that it read from globals at an earlier call.
    """
    return lambda *arguments: function(*arguments)


def to_host(tree: PyTree) -> PyTree:
    return jax.tree.map(np.asarray, tree)


def take(tree: PyTree, index: Any) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def put(tree: PyTree, index: Any, values: PyTree) -> None:
    """The reverse of `take`, in place, for host arrays."""
    for whole, part in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        whole[index] = part


def stack(trees: Sequence[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def concatenate(trees: Sequence[PyTree], axis: int = 0) -> PyTree:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis), *trees)


def count_of(tree: PyTree) -> int:
    return len(jax.tree.leaves(tree)[0])
