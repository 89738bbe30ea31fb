"""The one way in which loops are compiled."""

import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    # Always explicit, or a function would inherit the flags of whichever caller compiled it.
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,  # none is passed as a value, and that entry is slow to compile
}
# To pass between kernels, where a literal False would compile another copy.
NO = cast(bool, np.False_)

_CHECKSUMS: dict[str, int] = {}


def _checksum(function: Callable[..., Any]) -> int:
    """Of a kernel's source file, and of the files of kernels that it imports."""
    if function.__module__ not in _CHECKSUMS:
        homes = {
            value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
            for value in function.__globals__.values()
        }
        imported = sorted(checksum for home, checksum in _CHECKSUMS.items() if home in homes)
        path = Path(inspect.getfile(function))
        source = path.read_bytes() if path.is_file() else b""
        _CHECKSUMS[function.__module__] = zlib.crc32(source + repr(imported).encode())
    return _CHECKSUMS[function.__module__]


def kernel(function: Function) -> Function:
    """Called from Python: compiled on first use, cached on disk, and run without the GIL."""
    # numba misses a change in a function called from another file, and would run the old code
    # after a pull. The name of the cache file comes from this one.
    function.__qualname__ += f"_{_checksum(function):08x}"
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # no writable cache folder: compile in each process instead
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def step(function: Function, **options: Any) -> Function:
    """Called from compiled code only, which saves compiling an entry from Python.

    A step that both kernels and steps call is compiled twice, so a large one is better a kernel.
    """
    _checksum(function)
    return cast(Function, register_jitable(**_OPTIONS | options)(function))


def summing_step(function: Function) -> Function:
    """A step whose sums may be reordered, so that they can use SIMD.

    A loop that sums must not also store. It would choose between its scalar and vector forms by
    the arrays' addresses, and one seed would no longer give one result.
    """
    return step(function, fastmath={"contract", "reassoc", "nsz"})


def inline_step(function: Function) -> Function:
    """Pasted into its callers, whose flags it takes."""
    _checksum(function)
    return cast(Function, numba.njit(inline="always")(function))
