"""A Gaussian model with fewer rows and the same likelihood.

The rows of a cell share their effects. An orthogonal rotation of them leaves no more rows that
touch the effects than Z has distinct columns. Of the others only the cross-products matter.
"""

from typing import NamedTuple

import numpy as np

from skmixed.compiled.decorators import kernel
from skmixed.core.typing import Floats, Ints

_BLOCK_ROWS = 8192


class Compressed(NamedTuple):
    cells: Ints  # (n,)
    Z: Floats  # (n, Q)
    columns: Floats  # (k + 1, n) X and y
    within: Floats  # (k + 1, k + 1) the cross-products of the rows that touch no effect


@kernel
def _add_products(cells: Ints, weights: Floats, block: Floats, sums: Floats) -> None:
    """sums[cell] += w z r', where r is a row of the data and z its leading part."""
    for i in range(len(cells)):
        for a in range(sums.shape[1]):
            weighted = weights[i] * block[a, i]
            for c in range(a, len(block)):
                sums[cells[i], a, c] += weighted * block[c, i]


@kernel
def _remove_fit(cells: Ints, weights: Floats, slopes: Floats, block: Floats) -> None:
    """Replace the rest of each row by its weighted residual from the leading part."""
    width = slopes.shape[1]
    for i in range(len(cells)):
        root = np.sqrt(weights[i])
        for c in range(width, len(block)):
            value = block[c, i]
            for a in range(width):
                value -= block[a, i] * slopes[cells[i], a, c]
            block[c, i] = root * value


def _triangulate(sums: Floats) -> tuple[Floats, Floats]:
    """Each cell's rows of R in a QR decomposition, and its regression on the leading columns.
    A column that the earlier ones explain within a cell leaves a row of zeros."""
    width = sums.shape[1]
    rows, inverses = np.ascontiguousarray(np.moveaxis(sums, 0, 2)), np.zeros((width, len(sums)))
    for a in range(width):
        length = rows[a, a].copy()
        for b in range(a):
            rows[a, a:] -= rows[b, a] * rows[b, a:]
        kept = rows[a, a] > 1e-13 * length
        inverses[a, kept] = rows[a, a, kept] ** -0.5
        rows[a] *= inverses[a]
    slopes = rows.copy()
    for a in reversed(range(width)):
        for b in range(a + 1, width):
            slopes[a] -= rows[a, b] * slopes[b]
        slopes[a] *= inverses[a]
    return rows, np.ascontiguousarray(np.moveaxis(slopes, 2, 0))


def compress(
    cells: Ints, n_cells: int, loadings: list[Floats], columns: list[Floats], weights: Floats
) -> Compressed:
    """`loadings` are the columns of Z. The rows that result have unit weights."""
    distinct: list[Floats] = []
    source = []
    for column in loadings:
        same = (j for j, seen in enumerate(distinct) if np.array_equal(seen, column))
        source.append(next(same, len(distinct)))
        if source[-1] == len(distinct):
            distinct.append(column)
    width, n_rows, data = len(distinct), len(cells), distinct + columns
    if width * n_cells > 0.8 * n_rows:  # too little to gain
        order, roots = np.argsort(cells, kind="stable"), np.sqrt(weights)
        Z, rest = (np.array([(roots * c)[order] for c in part]) for part in (loadings, columns))
        return Compressed(cells[order], Z.T.copy(), rest, np.zeros((len(rest), len(rest))))
    blocks = [slice(start, start + _BLOCK_ROWS) for start in range(0, n_rows, _BLOCK_ROWS)]

    def read(rows: slice) -> tuple[Ints, Floats, Floats]:
        return cells[rows], weights[rows].copy(), np.array([column[rows] for column in data])

    sums, within = np.zeros((n_cells, width, len(data))), np.zeros((len(columns), len(columns)))
    for block in blocks:
        _add_products(*read(block), sums)
    rotated, slopes = _triangulate(sums)
    for own_cells, own_weights, values in map(read, blocks):
        _remove_fit(own_cells, own_weights, slopes, values)
        within += values[width:] @ values[width:].T
    owners, axes = np.nonzero(rotated[np.arange(width), np.arange(width)].T)
    kept = rotated[axes, :, owners]
    return Compressed(
        owners.astype(np.uint32), kept[:, source].copy(), kept[:, width:].T.copy(), within
    )
