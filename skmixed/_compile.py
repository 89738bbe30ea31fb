"""The one way in which loops are compiled."""

import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# These let sums vectorise but keep NaN and infinity meaningful, unlike full fast-math.
_REORDERED_ARITHMETIC = {"reassoc", "contract", "arcp", "nsz"}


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


def _compiled(function: Function, **options: Any) -> Function:
    # numba misses a change in a kernel called from another file, and would run the old code
    # after a pull. The name of the cache file comes from this one.
    function.__qualname__ += f"_{_checksum(function):08x}"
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
