"""Warnings that point at the user's line, and short lists for messages."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sklearn.exceptions import ConvergenceWarning

# Each message, and whether it casts doubt on the fit's likelihood and criteria.
Warned = dict[str, bool]
Held = list[tuple[str, type[Warning]]]  # each message, and its category

_RECORD: ContextVar[Warned | None] = ContextVar("record", default=None)
_HELD: ContextVar[Held | None] = ContextVar("held", default=None)


@contextmanager
def recording() -> Iterator[Warned]:
    """A record that gains each `warn` in this thread, whatever the filters do."""
    token = _RECORD.set(warned := Warned())
    try:
        yield warned
    finally:
        _RECORD.reset(token)


@contextmanager
def holding() -> Iterator[Held]:
    """Collects each `warn` in this thread, and shows none. Python's filters are shared by all."""
    token = _HELD.set(held := Held())
    try:
        with recording():
            yield held
    finally:
        _HELD.reset(token)


def record(warned: Warned) -> None:
    """Add to this thread's record, if one is being kept."""
    if (kept := _RECORD.get()) is not None:
        kept.update(warned)


def warn(message: str, category: type[Warning] = UserWarning, *, of_criteria: bool = False) -> None:
    """Warn, blaming the first caller outside this package.

    With `of_criteria`, as for a fit that has not converged, `compare` warns of it again.
    """
    record({message: of_criteria or category is ConvergenceWarning})
    if (held := _HELD.get()) is not None:
        held.append((message, category))
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("skmixed", "contextlib"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def listed(values: Iterable[object], most: int = 5) -> str:
    """The first few values, quoted so that spaces and types show."""
    items = list(values)
    shown = ", ".join(repr(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
