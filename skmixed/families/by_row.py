"""A parameter that all rows share, or that each has for itself."""

from typing import TypeAlias

import numpy as np
from numba import types
from numba.extending import overload

from skmixed.core.typing import Floats

ByRow: TypeAlias = float | Floats


def of_row(parameter: ByRow, i: int) -> float:
    """In a kernel the type decides, so a shared parameter costs the loop nothing."""
    return parameter[i] if isinstance(parameter, np.ndarray) else parameter


@overload(of_row, inline="always")
def _compiled_of_row(parameter, i):  # type: ignore[no-untyped-def]
    if isinstance(parameter, types.Array):
        return lambda parameter, i: parameter[i]
    return lambda parameter, i: parameter
