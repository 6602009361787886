"""The one error and the one warning that users meet, and checks that many callers share."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the remedy."""


class JaxgeoWarning(UserWarning):
    """Something to know before trusting a result."""


_notices: ContextVar[list[str] | None] = ContextVar("notices", default=None)


def notify(message: str) -> None:
    """Warn the user once, and keep the message for the result being computed."""
    kept = _notices.get()
    if kept is not None:
        if message in kept:
            return
        kept.append(message)
    warnings.warn(message, JaxgeoWarning, stacklevel=2)


def keep_notices(messages: Collection[str]) -> None:
    """Keep, for the result being computed, warnings that the user has already had."""
    if (kept := _notices.get()) is not None:
        kept += [message for message in messages if message not in kept]


@contextmanager
def collecting_notices() -> Iterator[list[str]]:
    """Yield the list that `notify` appends to."""
    kept: list[str] = []
    token = _notices.set(kept)
    try:
        yield kept
    finally:
        _notices.reset(token)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")


def check_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
