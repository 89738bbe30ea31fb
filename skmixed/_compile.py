"""The one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# These let sums vectorise but keep NaN and infinity meaningful, unlike full fast-math.
_REORDERED_ARITHMETIC = {"reassoc", "contract", "arcp", "nsz"}


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder: compile in each process instead
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile on first call, cache on disk, and release the GIL."""
    # Explicit, or a kernel would inherit the flags of whichever caller compiled it first.
    return _compiled(function, fastmath=False)


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that its loops can use SIMD."""
    return _compiled(function, fastmath=_REORDERED_ARITHMETIC)


def inline_kernel(function: Function) -> Function:
    """A small kernel pasted into its callers, which saves reference counting in hot loops."""
    return _compiled(function, fastmath=False, inline="always")
