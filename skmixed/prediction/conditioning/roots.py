"""Sparse R with R R' = matrix⁻¹, for a sparse precision matrix."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from skmixed.core.typing import Floats, Ints

Entries = tuple[Floats, Ints, Ints]  # values, rows and columns
_NEIGHBOURS = 24  # of each variable in a large set; the cost grows with their square
_BATCH = 2048  # variables at a time


def inverse_root(matrix: csr_array, most_dense: int) -> tuple[csr_array, bool]:
    """Each set of up to `most_dense` connected variables is a dense block. Returns R, and whether
    it is exact, as it is if no set is larger."""
    _, blocks = connected_components(matrix, directed=False)
    sizes, order, entries = np.bincount(blocks), np.argsort(blocks, kind="stable"), matrix.tocoo()
    parts, places = list[Entries](), np.empty(len(blocks), dtype=np.intp)
    for size in np.unique(sizes[sizes <= most_dense]):
        members, own = order[sizes[blocks[order]] == size], sizes[blocks[entries.row]] == size
        places[members] = np.arange(len(members))
        dense = np.zeros((len(members), size))
        dense[places[entries.row[own]], places[entries.col[own]] % size] = entries.data[own]
        inverses = np.linalg.inv(np.linalg.cholesky(dense.reshape(-1, size, size)))
        members, (a, b) = members.reshape(-1, size), np.tril_indices(size)
        parts.append((inverses[:, a, b].ravel(), members[:, b].ravel(), members[:, a].ravel()))
    if len(large := np.flatnonzero(sizes[blocks] > most_dense)):
        # A variable that meets most others goes last, so that its row of R stays short.
        large = large[np.argsort(np.diff(matrix.indptr)[large], kind="stable")]
        values, rows, columns = _approximate_root(matrix[large][:, large])
        parts.append((values, large[rows], large[columns]))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return csr_array((values, (rows, columns)), matrix.shape), not len(large)


def _closest_earlier(matrix: csr_array) -> Ints:
    """(N, k + 1) for each variable, the earlier ones most tied to it, or −1; and then itself."""
    entries, scales = matrix.tocoo(), np.sqrt(matrix.diagonal())
    earlier = entries.col < entries.row
    rows, columns = entries.row[earlier], entries.col[earlier]
    order = np.lexsort((-np.abs(entries.data[earlier]) / scales[columns], rows))
    rows, columns = rows[order], columns[order]
    kept = (ranks := np.arange(len(rows)) - np.searchsorted(rows, rows)) < _NEIGHBOURS
    sets = np.full((len(scales), _NEIGHBOURS + 1), -1)
    sets[rows[kept], ranks[kept]], sets[:, -1] = columns[kept], np.arange(len(scales))
    return sets


def _approximate_root(matrix: csr_array) -> Entries:
    """Each column of R is what it would be if the matrix held only that variable's set: the
    factorised sparse approximate inverse of Kolotilina and Yeremin."""
    matrix.sort_indices()
    sets, identity, values = _closest_earlier(matrix), np.eye(_NEIGHBOURS + 1), []
    for own in np.split(sets, np.arange(_BATCH, len(sets), _BATCH)):
        first, second = np.broadcast_arrays(own[:, :, None], own[:, None, :])
        blocks, present = np.tile(identity, (len(own), 1, 1)), (first >= 0) & (second >= 0)
        blocks[present] = matrix[first[present], second[present]]
        last = np.linalg.solve(blocks, identity[-1])
        values.append(last / np.sqrt(last[:, -1:]))
    return np.concatenate(values)[sets >= 0], sets[sets >= 0], np.nonzero(sets >= 0)[0]
