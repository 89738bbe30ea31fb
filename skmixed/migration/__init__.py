"""Internal: saved models of older formats, as today's. A folder is named for what it reads."""

from collections.abc import Callable

from skmixed.core import saving
from skmixed.core.saving import VERSION_KEY, State
from skmixed.migration.format_1 import from_format_1
from skmixed.migration.format_2 import from_format_2

# MIGRATIONS[v](class name, state) turns the plain state of format v into that of format v + 1.
MIGRATIONS: dict[int, Callable[[str, State], State]] = {1: from_format_1, 2: from_format_2}


def upgraded(name: str, state: State) -> tuple[State, bool]:
    """The plain state of the public class `name` in today's format, and whether it was older."""
    state = dict(state)
    version, current = state.pop(VERSION_KEY), saving.FORMAT_VERSION
    if version > current:
        raise ValueError(
            f"This model was saved in format {version} by a newer skmixed; this one reads "
            f"formats up to {current}. Upgrade skmixed to open it."
        )
    for step in range(version, current):
        state = MIGRATIONS[step](name, state)
    return state, version < current
