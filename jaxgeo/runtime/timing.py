"""Time spent compiling, so that it can be told from time spent computing."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import jax


@dataclass
class Compilations:
    spans: list[tuple[float, float]] = field(default_factory=list)

    def seconds(self, since: float = 0.0) -> float:
        """During which any thread was tracing, lowering or compiling, from a `time.time()` on."""
        total, reached = 0.0, since
        for start, end in sorted(self.spans):
            total += max(end - max(start, reached), 0)
            reached = max(reached, end)
        return total


@contextmanager
def watching_compilations() -> Iterator[Compilations]:
    seen = Compilations()

    def record(event: str, start_time: float, end_time: float, **_: Any) -> None:
        if event.startswith("/jax/core/compile/"):
            seen.spans.append((start_time, end_time))

    jax.monitoring.register_event_time_span_listener(record)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_time_span_listener(record)
