"""Progress events. The computing code announces them; only a front end shows them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, int, int], None]
"""Called with the name of a stage, the steps done and the steps in all."""

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_subject: ContextVar[str] = ContextVar("subject", default="")


def announce(stage: str | None, done: int, total: int) -> None:
    """Tell the listener, if there is one. A stage of `None` is too brief to show."""
    if stage is not None and (listener := _listener.get()) is not None:
        listener(_subject.get() + stage, done, total)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send events to `listener`; `None` silences the inner stages of an outer one."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Prefix every stage with its subject, such as the model's name."""
    token = _subject.set(f"{_subject.get()}{subject}: ")
    try:
        yield
    finally:
        _subject.reset(token)
