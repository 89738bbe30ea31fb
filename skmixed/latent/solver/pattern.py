"""Where the entries of H = Λ'Z'WZΛ + I and of its factor are stored. No parameter changes that.

Each row of the data touches Q effects, one for each column of each term. One flat array holds
the sparse columns of the lower triangle, each from its diagonal down, and then the dense
remainder in Fortran order. `remainder.py` has the storage of one that is too large for that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from skmixed.compiled.decorators import kernel
from skmixed.core.arguments import MOST_VALUES
from skmixed.core.rows import Term
from skmixed.core.typing import Floats, Ints
from skmixed.latent.solver.nesting import combined_levels, effect_starts
from skmixed.latent.solver.ordering import elimination_order
from skmixed.latent.solver.remainder import Remainder, sparse_remainder


class Chain(NamedTuple):
    """Effects that their prior ties together. They are eliminated first, in their own order."""

    size: int
    of_cells: Ints  # (C,) the one that each cell touches
    links: Ints  # (L, m) those that meet in each row of the prior's factor


@dataclass(frozen=True)
class Pattern:
    shapes: tuple[tuple[int, int], ...]  # each term's levels, and effects for each
    places: Ints  # (N,) of the stacked effects and then a chain's, in the order of elimination
    effects: Ints  # (Q, C) the places that each cell touches
    slots: Ints  # (Q(Q + 1)/2, C) where each pair of those is stored, by rows of a lower triangle
    starts: Ints  # of each sparse column, and the end of the last
    rows: Ints  # of each sparse entry
    links: tuple[Ints, Ints] | None = None  # as `effects` and `slots`, for the links of a chain
    remainder: Remainder | None = None  # if it is solved by iteration; then nothing is dense

    @property
    def n_sparse(self) -> int:
        return len(self.starts) - 1

    @property
    def n_dense(self) -> int:
        return len(self.places) - self.n_sparse

    @property
    def n_stored(self) -> int:
        return len(self.rows) + (len(self.remainder.loose) if self.remainder else self.n_dense**2)

    @cached_property
    def stored_pairs(self) -> tuple[Ints, Ints]:
        """The row and the column of every stored entry, where nothing is dense."""
        assert self.remainder is not None
        columns = np.repeat(np.arange(self.n_sparse, dtype=np.uint32), np.diff(self.starts))
        loose = np.array(np.divmod(self.remainder.loose, len(self.places)), dtype=np.uint32)
        return np.r_[self.rows, loose[1]], np.r_[columns, loose[0]]

    def by_term(self, values: Floats) -> list[Floats]:
        """(w, N) in the order of elimination, as a (w, G, q) for each term."""
        return [
            values[:, places].reshape(len(values), *shape)
            for places, shape in zip(self._term_places, self.shapes, strict=True)
        ]

    @cached_property
    def _term_places(self) -> list[Ints | slice]:
        """A slice where that will do, as it copies nothing."""
        ends = np.cumsum([levels * q for levels, q in self.shapes], dtype=np.intp)
        parts = np.split(self.places, ends)[:-1]
        return [slice(p[0], p[-1] + 1) if (np.diff(p) == 1).all() else p for p in parts]

    def locate(self, first: Ints, second: Ints) -> Ints:
        """The slots of pairs of stacked effects that meet in some row."""
        size, n_sparse = len(self.places), self.n_sparse
        first, second = self.places[first], self.places[second]
        row, column = np.maximum(first, second), np.minimum(first, second)
        slots = len(self.rows) + (column - n_sparse) * self.n_dense + row - n_sparse
        keys = np.repeat(size * np.arange(n_sparse), np.diff(self.starts)) + self.rows
        sparse = column < n_sparse
        slots[sparse] = np.searchsorted(keys, (size * column + row)[sparse])
        if self.remainder:
            loose = keys.take(slots, mode="clip") != (wanted := size * column + row)
            slots[loose] = len(self.rows) + np.searchsorted(self.remainder.loose, wanted[loose])
        return slots


def find_cells(terms: Sequence[Term], n_rows: int) -> tuple[Ints, Ints]:
    """A cell is a combination of levels. The cell of each row, and one row of each cell."""
    if not terms:
        return np.zeros(n_rows, dtype=np.uint32), np.zeros(1, dtype=np.intp)
    finest, *others = sorted(terms, key=lambda term: -term.n_levels)
    cells, members = finest.levels, np.zeros(finest.n_levels, dtype=np.intp)
    members[cells] = np.arange(n_rows)
    for term in others:
        if not np.array_equal(term.levels[members][cells], term.levels):
            distinct, _, cells = combined_levels(cells, term.levels, term.n_levels)
            members = np.empty(len(distinct), dtype=np.intp)
            members[cells] = np.arange(n_rows)
    return cells.astype(np.uint32), members


@kernel
def _trace_fill(
    effects: Ints,
    row_starts: Ints,
    row_cells: Ints,
    work: Ints,
    ends: Ints,
    rows: Ints,
    slots: Ints,
) -> None:
    """Row i of the factor reaches every column on a path of the elimination tree from an entry
    of H up to i (Liu 1990). This advances `ends` past each column's entries; given room in
    `rows`, it also records them and fills `slots`. `work` starts at −1."""
    parents, visited, n_sparse = work[0], work[1], len(ends)
    n_dense, record = len(row_starts) - 1 - n_sparse, len(rows) > 0
    for i in range(len(row_starts) - 1):
        for p in range(row_starts[i], row_starts[i + 1]):
            cell, own = row_cells[p], 0
            while effects[cell, own] != i:
                own += 1
            for other in range(effects.shape[1]):
                start = j = np.int64(effects[cell, other])
                while j <= i and j < n_sparse and visited[j] != i:
                    if record:
                        rows[ends[j]] = i
                    ends[j] += 1
                    visited[j] = i
                    if j < i:
                        if parents[j] < 0:
                            parents[j] = i
                        j = parents[j]
                if record and start <= i:
                    a, b = (own, other) if own > other else (other, own)
                    dense = len(rows) + (start - n_sparse) * n_dense + i - n_sparse
                    slots[a * (a + 1) // 2 + b, cell] = (
                        ends[start] - 1 if start < n_sparse else dense
                    )


def make_pattern(terms: Sequence[Term], members: Ints, chain: Chain | None = None) -> Pattern:
    """`members` holds one row of each cell."""
    shapes = tuple((term.n_levels, term.Z.shape[1]) for term in terms)
    parts = [
        start + term.levels[members, None].astype(np.intp) * q + np.arange(q)
        for term, (_, q), start in zip(terms, shapes, effect_starts(terms), strict=False)
    ]
    stacked = np.hstack([np.empty((len(members), 0), dtype=np.intp), *parts])
    order, n_sparse, iterated = elimination_order(terms, stacked)
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    pattern = _dense_pattern(shapes, places, stacked, n_sparse, chain)
    if not iterated:
        return pattern
    starts, rows, remainder = sparse_remainder(
        shapes, pattern.effects, pattern.slots, pattern.starts, pattern.rows
    )
    return replace(pattern, starts=starts, rows=rows, remainder=remainder)


def _dense_pattern(
    shapes: tuple[tuple[int, int], ...],
    places: Ints,
    stacked: Ints,
    n_sparse: int,
    chain: Chain | None,
) -> Pattern:
    if chain is None:
        effects = places.astype(np.uint32)[stacked]
        return Pattern(shapes, places, effects.T.copy(), *_fill(effects, len(places), n_sparse))

    places = np.r_[places + chain.size, np.arange(chain.size)]
    cliques = np.column_stack([places[stacked], chain.of_cells]), chain.links
    widths, n_cells = [clique.shape[1] for clique in cliques], len(stacked)
    # Repeating a clique's last effect brings the two kinds to one width, and adds no entry.
    padded = [np.pad(c, ((0, 0), (0, max(widths) - c.shape[1])), "edge") for c in cliques]
    slots, starts, rows = _fill(
        np.vstack(padded, dtype=np.uint32, casting="unsafe"), len(places), n_sparse + chain.size
    )
    of_cells, of_links = (
        (np.ascontiguousarray(clique.T, np.uint32), slots[: q * (q + 1) // 2, own].copy())
        for clique, q, own in zip(cliques, widths, (np.s_[:n_cells], np.s_[n_cells:]), strict=True)
    )
    return Pattern(shapes, places, *of_cells, starts, rows, of_links)


def _fill(effects: Ints, size: int, n_sparse: int) -> tuple[Ints, Ints, Ints]:
    """A pattern's slots, starts and rows, where each row of `effects` lists places that meet."""
    n_cells, width = effects.shape
    touches = np.ones(effects.size, dtype=bool), effects.ravel(), width * np.arange(n_cells + 1)
    by_effect = csr_array(touches, (n_cells, size)).tocsc()
    given = effects, by_effect.indptr.astype(np.intp), by_effect.indices.astype(np.uint32)
    slots = np.zeros((width * (width + 1) // 2, n_cells), dtype=np.uint32)
    counts = np.zeros(n_sparse, dtype=np.intp)
    _trace_fill(*given, np.full((2, n_sparse), -1), counts, np.empty(0, dtype=np.uint32), slots)
    starts = np.concatenate([[0], np.cumsum(counts)])
    _check_fill(counts)
    rows = np.empty(starts[-1], dtype=np.uint32)
    _trace_fill(*given, np.full((2, n_sparse), -1), starts[:-1].copy(), rows, slots)
    return slots, starts.astype(np.uint32), rows


def _check_fill(counts: Ints) -> None:
    if counts.sum() > MOST_VALUES:
        raise ValueError(
            f"Eliminating these factors would store {counts.sum():,} values, and the limit is "
            f"{MOST_VALUES:,}. For a Gaussian y use RandomInterceptSMCMC, whose cost is linear in "
            "the rows. Otherwise drop a factor or some slopes."
        )
