"""Warnings that point at the user's line, and short lists for messages."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_RECORD: ContextVar[list[str] | None] = ContextVar("record", default=None)


@contextmanager
def recording() -> Iterator[list[str]]:
    """A list that gains the message of each `warn` in this thread, whatever the filters do."""
    token = _RECORD.set(messages := list[str]())
    try:
        yield messages
    finally:
        _RECORD.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, blaming the first caller outside this package."""
    if (record := _RECORD.get()) is not None:
        record.append(message)
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("skmixed", "contextlib"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def listed(values: Iterable[object], most: int = 5) -> str:
    """The first few values, quoted so that spaces and types show."""
    items = list(values)
    shown = ", ".join(repr(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
