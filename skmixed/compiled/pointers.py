"""Compiled functions that kernels call by their address.

A kernel that takes an address is compiled once, whichever function is behind it, and a function is
compiled only if a model uses it. An address is valid in one process: never store or send one.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from skmixed.compiled.cache import checksum, remove_outdated
from skmixed.compiled.decorators import OPTIONS

_ALIVE: list[Any] = []  # the code behind an address lasts only as long as its object


def address_of(function: Callable[..., None], name: str, dimensions: tuple[int, ...]) -> int:
    """Compile a function of float arrays in C order. `name` tells its closures apart on disk."""
    function.__qualname__ = f"{name}_{checksum(function)}"
    signature = types.void(*(types.Array(types.float64, n, "C") for n in dimensions))
    options = OPTIONS | {"_nrt": False, "no_cfunc_wrapper": False}
    try:
        remove_outdated(function, numba.njit(cache=True)(function).stats.cache_path)
        compiled = numba.cfunc(signature, cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        compiled = numba.cfunc(signature, **options)(function)
    _ALIVE.append(compiled)
    return int(compiled.address)


@intrinsic
def call(typing_context, address, arrays):  # type: ignore[no-untyped-def]
    """In a kernel: run the function at `address` on a tuple of arrays."""
    if not all(array.layout == "C" and array.dtype == types.float64 for array in arrays):
        return None

    def generate(context, builder, signature, values):  # type: ignore[no-untyped-def]
        given = [builder.extract_value(values[1], place) for place in range(len(arrays))]
        kind = ir.FunctionType(context.get_value_type(types.void), [part.type for part in given])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), given)

    return types.void(address, arrays), generate
