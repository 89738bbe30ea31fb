"""A Gaussian model with fewer rows and the same likelihood.

The rows of a cell share their effects. An orthogonal rotation of them leaves no more rows that
touch the effects than Z has distinct columns. Of the others only the cross-products matter.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skmixed.compiled.decorators import kernel
from skmixed.compiled.linalg import covariance_root
from skmixed.core.typing import Floats, Ints

_BLOCK_ROWS = 4096
_WORTH_IT = 0.8  # the largest share of the rows that may be left


class Compressed(NamedTuple):
    cells: Ints  # (n,)
    Z: Floats  # (Q, n)
    columns: Floats  # (w, n) the columns of the data, with y last
    within: Floats  # (w, w) the cross-products of the rows that touch no effect

    def as_rows(self) -> "Compressed":
        """With `within` as further rows, whose Z is zero."""
        scales = np.sqrt(np.abs(self.within.diagonal()) + 1e-13 * np.sum(self.columns**2, axis=1))
        scales[scales == 0] = 1.0
        rows = scales[:, None] * covariance_root(self.within / np.outer(scales, scales))
        rows = rows[:, rows.any(axis=0)]
        added = (0, rows.shape[1])
        return Compressed(
            np.pad(self.cells, added),
            np.pad(self.Z, ((0, 0), added)),
            np.hstack([self.columns, rows]),
            np.zeros_like(self.within),
        )


@kernel
def _add_products(cells: Ints, block: Floats, sums: Floats) -> None:
    """sums[a, c, cell] += block[a] · block[c], for c ≥ a. A run of rows in one cell is summed
    apart, so that sorted data do not wait on memory."""
    for a in range(len(sums)):
        for c in range(a, len(block)):
            first, second, totals = block[a], block[c], sums[a, c]
            cell, total = cells[0], 0.0
            for i in range(len(cells)):
                if cells[i] != cell:
                    totals[cell] += total
                    cell, total = cells[i], 0.0
                total += first[i] * second[i]
            totals[cell] += total


def _triangulate(rows: Floats) -> Floats:
    """Turn each cell's cross-products into its rows of R in a QR decomposition, and return the
    reciprocal pivots. A column that the earlier ones explain within a cell leaves zeros."""
    inverses = np.zeros(rows.shape[::2])
    for a in range(len(rows)):
        length = rows[a, a].copy()
        for b in range(a):
            rows[a, a:] -= rows[b, a] * rows[b, a:]
        kept = rows[a, a] > 1e-13 * length
        np.divide(1.0, np.sqrt(np.abs(rows[a, a])), out=inverses[a], where=kept)
        rows[a] *= inverses[a]
    return inverses


def _residual_products(
    blocks: Iterator[tuple[Ints, Floats]], rotated: Floats, inverses: Floats
) -> Floats:
    """Of the residuals from each cell's own regression on Z."""
    width = len(rotated)
    slopes = rotated[:, width:].copy()
    for a in reversed(range(width)):
        for b in range(a + 1, width):
            slopes[a] -= rotated[a, b] * slopes[b]
        slopes[a] *= inverses[a]
    within = np.zeros((slopes.shape[1], slopes.shape[1]))
    for cells, values in blocks:
        fitted = (slopes.take(cells, axis=2) * values[:width, None]).sum(axis=0)
        within += (values[width:] - fitted) @ (values[width:] - fitted).T
    return within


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
    if width * n_cells > _WORTH_IT * n_rows:
        order, roots = np.argsort(cells, kind="stable"), np.sqrt(weights)
        Z, rest = (np.array([(roots * c)[order] for c in part]) for part in (loadings, columns))
        return Compressed(
            cells[order], Z.reshape(-1, n_rows), rest, np.zeros((len(rest), len(rest)))
        )
    weighted = weights.min() != 1 or weights.max() != 1

    def blocks() -> Iterator[tuple[Ints, Floats]]:
        for start in range(0, n_rows, _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            values = np.array([column[rows] for column in data])
            yield cells[rows], values * np.sqrt(weights[rows]) if weighted else values

    rotated, total = np.zeros((width, len(data), n_cells)), np.zeros((len(columns), len(columns)))
    for own, values in blocks():
        _add_products(own, values, rotated)
        total += values[width:] @ values[width:].T
    inverses = _triangulate(rotated)
    kept = np.flatnonzero(inverses)
    rows = rotated.transpose(1, 0, 2).reshape(len(data), -1).take(kept, axis=1)
    within: Floats = total - rows[width:] @ rows[width:].T
    # If next to nothing of y is left, that difference has lost its digits.
    sizes = total.diagonal()[:-1]
    ridge = np.diag(np.where(sizes > 0, 1e-9 * sizes, 1))  # a penalised column can be all zeros
    explained = within[-1, :-1] @ np.linalg.solve(within[:-1, :-1] + ridge, within[-1, :-1])
    if within[-1, -1] - explained < 1e-3 * total[-1, -1]:
        within = _residual_products(blocks(), rotated, inverses)
    return Compressed((kept % n_cells).astype(np.uint32), rows[source], rows[width:], within)
