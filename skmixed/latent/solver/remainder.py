"""Where the remainder's entries are stored, if it is solved by iteration.

Its effects get sparse columns too, which reach only to the end of their own level, so that the
factor is exact within each level and has no fill. The entries of H between levels of different
terms are "loose": they follow the sparse columns, and the factor leaves them alone.
"""

from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Ints


class Remainder(NamedTuple):
    start: int  # the place of its first effect
    tails: Ints  # where each earlier column's entries in it begin
    terms: tuple[int, ...]
    blocks: tuple[Ints, ...]  # for each term, (G, q(q + 1)/2) the slots of each level's triangle
    loose: Ints  # N·column + row of each loose entry, in order
    pairs: tuple[Ints, Ints]  # row and column, from `start`, of all its entries in stored order


def sparse_remainder(
    shapes: tuple[tuple[int, int], ...], effects: Ints, slots: Ints, starts: Ints, rows: Ints
) -> tuple[Ints, Ints, Remainder]:
    """From the members of a `Pattern` whose dense part is whole terms, in their order: its new
    `starts` and `rows`. This rewrites the `slots` that pointed into the dense part."""
    start = len(starts) - 1
    owners = np.repeat(np.arange(len(shapes)), [q for _, q in shapes])
    inside = np.flatnonzero(effects[: len(owners), 0] >= start)  # columns of Z
    terms = tuple(np.unique(owners[inside]).tolist())
    tails = starts[:-1] + np.add.reduceat(rows < start, starts[:-1].astype(np.intp), dtype=np.intp)

    lengths = np.concatenate([np.tile(np.arange(shapes[t][1], 0, -1), shapes[t][0]) for t in terms])
    size, own_starts = start + len(lengths), len(rows) + np.r_[0, np.cumsum(lengths)]
    own_columns = np.repeat(np.arange(len(lengths)), lengths)
    own_rows = own_columns + np.arange(own_starts[0], own_starts[-1]) - own_starts[own_columns]
    blocks, first = [], 0
    for levels, q in (shapes[t] for t in terms):
        a, b = np.tril_indices(q)
        blocks.append(
            own_starts[first : (first := first + levels * q)].reshape(-1, q)[:, b] + a - b
        )

    keys = {}
    for a, b in inside[np.transpose(np.tril_indices(len(inside)))]:
        pair, column = a * (a + 1) // 2 + b, effects[b].astype(np.int64)
        if owners[a] == owners[b]:
            slots[pair] = own_starts[column - start] + a - b
        else:
            keys[pair] = size * column + effects[a]
    stacked = np.array([*keys.values()], dtype=np.int64).ravel()
    loose, positions = np.unique(stacked, return_inverse=True)
    slots[list(keys)] = own_starts[-1] + positions.reshape(len(keys), slots.shape[1])
    pairs = (
        np.r_[own_rows, loose % size - start].astype(np.uint32),
        np.r_[own_columns, loose // size - start].astype(np.uint32),
    )
    return (
        np.r_[starts[:-1], own_starts].astype(np.uint32),
        np.r_[rows, start + own_rows].astype(np.uint32),
        Remainder(start, tails.astype(np.uint32), terms, tuple(blocks), loose, pairs),
    )
