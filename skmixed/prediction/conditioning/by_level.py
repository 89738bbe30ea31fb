"""Arrays with an entry for each level, of which only the entries asked for are ever computed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skmixed.core.typing import Ints


class ByLevel:
    """Stands for an array. Its first index must be an array of codes."""

    def __init__(self, shape: tuple[int, ...], at: Callable[[Ints], Any]) -> None:
        self.shape, self._at = shape, at

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        codes, *rest = key if isinstance(key, tuple) else (key,)
        distinct, places = np.unique(codes, return_inverse=True)
        return self._at(distinct)[places, *rest]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self._at(np.arange(len(self))), dtype)

    def tolist(self) -> Any:
        return np.asarray(self).tolist()


def overlaid(own: Any, n_levels: int, levels: Ints, values: Any) -> Any:
    """`own`, with `values` at these sorted levels, which include all that it lacks."""

    def at(codes: Ints) -> Any:
        places, changed = positions(levels, codes)
        out = np.empty((len(codes), *own.shape[1:]), values.dtype)
        out[changed], out[~changed] = values[places[changed]], own[codes[~changed]]
        return out

    return ByLevel((n_levels, *own.shape[1:]), at)


def padded(own: Any, codes: Ints, beyond: Any = 0.0) -> Any:
    """own[codes], with `beyond` for the levels that it lacks."""
    out, held = np.empty((len(codes), *own.shape[1:])), codes < len(own)
    out[held], out[~held] = own[codes[held]], beyond
    return out


def positions(ordered: Ints, codes: Ints) -> tuple[Ints, Any]:
    """Where each code stands in a sorted array, and whether it is there at all."""
    places = np.searchsorted(ordered, codes)
    return places, np.searchsorted(ordered, codes, "right") > places


def ranges(starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """All the indices from each start to its end, and the range to which each belongs."""
    sizes = ends - starts
    owners = np.repeat(np.arange(len(sizes)), sizes)
    return np.arange(len(owners)) + (ends - np.cumsum(sizes))[owners], owners
