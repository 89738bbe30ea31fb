"""The one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from skmixed.compiled.cache import checksum, remove_outdated

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {
    # Always explicit, or a function would inherit the flags of whichever caller compiled it.
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": True,  # numba's reference counting
    "no_cfunc_wrapper": True,  # none is passed as a value, and that entry is slow to compile
}
# To pass between kernels, where a literal False would compile another copy.
NO = cast(bool, np.False_)


def kernel(function: Function) -> Function:
    """Called from Python: compiled on first use, cached on disk, and run without the GIL."""
    # numba misses a change in any other file, and would run the old code after an upgrade. It
    # names the cache files after the function, so the name carries a checksum of all it can use.
    function.__qualname__ += f"_{checksum(function)}"
    try:
        compiled = numba.njit(cache=True, nogil=True, **OPTIONS)(function)
    except RuntimeError:  # no writable cache folder: compile in each process instead
        return cast(Function, numba.njit(nogil=True, **OPTIONS)(function))
    remove_outdated(function, compiled.stats.cache_path)
    return cast(Function, compiled)


def step(function: Function, **options: Any) -> Function:
    """Called from compiled code only, which saves compiling an entry from Python.

    It counts no references to arrays, which for a record of many would be most of its code. So it
    must neither allocate nor return an array.

    A step that both kernels and steps call is compiled twice, so a large one is better a kernel.
    """
    return cast(Function, register_jitable(**OPTIONS | {"_nrt": False} | options)(function))


def allocating_step(function: Function) -> Function:
    """A step that may make arrays, and return them."""
    return step(function, _nrt=True)


def row_step(function: Function) -> Function:
    """A step on numbers, which LLVM always inlines, so that the loop around it can use SIMD."""
    return step(function, forceinline=True)


def summing_step(function: Function) -> Function:
    """A step whose sums may be reordered, so that they can use SIMD.

    A loop that sums must not also store. It would choose between its scalar and vector forms by
    the arrays' addresses, and one seed would no longer give one result.
    """
    return step(function, fastmath={"contract", "reassoc", "nsz"})


def inline_step(function: Function) -> Function:
    """Pasted into its callers, whose flags it takes."""
    return cast(Function, numba.njit(inline="always")(function))
