"""Run several analyses in step, so that what they all compute next is one batched program.

Each runs on a thread of its own, and stops whenever it launches a program. Once all have stopped,
the launches of one function on arguments of one shape are stacked and mapped by `each`, which is
`vmap` on an accelerator. An analysis with a path of its own, such as a repair, runs that alone.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxgeo.core.numerics.batching import call, each, gathering, take
from jaxgeo.core.numerics.precision import current_precision, using_precision


def _batched(function: Callable[..., Any], members: list[PyTree]) -> list[PyTree]:
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *members)
    found = each(lambda arguments: function(*arguments), stacked)
    return [take(found, index) for index in range(len(members))]


@dataclass
class _Launch:
    arguments: tuple[PyTree, ...]
    result: Future[PyTree] = field(default_factory=Future)


class Lockstep:
    """A batch of `size` analyses, of which `members` will join. Each has one launch at a time."""

    def __init__(self, size: int, members: int) -> None:
        self._size, self._running, self._lock = size, members, threading.Lock()
        self._waiting: dict[Any, list[_Launch]] = defaultdict(list)

    @contextmanager
    def joined(self) -> Iterator[None]:
        try:
            with gathering(self._launch):
                yield
        finally:
            self._stop()

    def _launch(self, function: Callable[..., Any], arguments: tuple[PyTree, ...]) -> PyTree:
        leaves, structure = jax.tree.flatten(arguments)
        kind = function, current_precision(), structure, tuple(map(jax.typeof, leaves))
        launch = _Launch(arguments)
        with self._lock:
            self._waiting[kind].append(launch)
        self._stop()
        return launch.result.result()

    def _stop(self) -> None:
        """The last to stop runs the smallest group, whose members may then catch up with others."""
        with self._lock:
            self._running -= 1
            if self._running or not self._waiting:
                return
            kind = min(self._waiting, key=lambda kind: len(self._waiting[kind]))
            launches = self._waiting.pop(kind)
            self._running = len(launches)
        try:
            with gathering(None), using_precision(kind[1]):
                results = self._run(kind[0], [launch.arguments for launch in launches])
        except BaseException as error:
            for launch in launches:
                launch.result.set_exception(error)
        else:
            for launch, result in zip(launches, results, strict=False):
                launch.result.set_result(result)

    def _run(self, function: Callable[..., Any], members: list[PyTree]) -> list[PyTree]:
        """A group is filled up to the whole batch, so that one more compilation serves any."""
        if 4 * len(members) <= self._size or len(members) == 1:
            return [call(function, *arguments) for arguments in members]
        filled = members + members[-1:] * (self._size - len(members))
        return call(_batched, jax.tree_util.Partial(function), filled)
