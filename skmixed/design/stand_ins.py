"""Numbers that stand in for any features, in a linear model that is only a first guess.

Nothing is refused: whether a missing value, a date or free text will do is the learner's affair.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from skmixed.core.typing import Floats, Ints
from skmixed.design.table import Table

_MOST_LEVELS = 30  # of a category; the commonest get a column
_LEAST_ROWS = 5  # in a level, or with a missing value, for a column to say anything
# Numbers are cut at half the span of these quantiles beyond them, so that no row has its own slope.
_TAIL = 0.005


def stand_ins(table: Table, positions: Iterable[int]) -> Floats:
    """Standardised columns, none of them constant."""
    columns = [part for p in positions for part in _coded(table.columns[p]) if np.ptp(part) > 0]
    matrix = np.array(columns, dtype=float).reshape(-1, table.n_rows).T
    matrix -= matrix.mean(axis=0)
    matrix /= np.abs(matrix).max(axis=0, initial=0.0)  # or the squares could overflow
    return matrix / matrix.std(axis=0)


def n_constant(columns: Floats | Ints, codes: Ints) -> int:
    """How many of the columns are constant within each group."""
    one_row = np.empty(codes.max() + 1, dtype=np.intp)
    one_row[codes] = np.arange(len(codes))
    return sum(np.array_equal(column, column[one_row[codes]]) for column in columns.T)


def _coded(column: pd.Series) -> Iterator[Floats]:
    if column.dtype == object:
        column = column.infer_objects()
    if column.dtype.kind in "mM":
        column = (column - column.min()) / pd.Timedelta(days=1)
    numeric = column.dtype.kind in "fiub"
    kinds = ("decimal", "floating", "integer", "mixed-integer-float")
    if numeric or (column.dtype == object and pd.api.types.infer_dtype(column) in kinds):
        yield from _of_numbers(column.to_numpy(dtype=float, na_value=np.nan))
        return
    try:
        codes = pd.factorize(column, use_na_sentinel=False)[0]
    except TypeError:  # lists, say, which only the learner can read
        return
    counts = np.bincount(codes)
    commonest = np.argsort(-counts, kind="stable")[: 1 if len(counts) == 2 else _MOST_LEVELS]
    for level in commonest[counts[commonest] >= _LEAST_ROWS]:
        yield 1.0 * (codes == level)


def _of_numbers(values: Floats) -> Iterator[Floats]:
    if not (known := np.isfinite(values)).any():
        return
    low, middle, high = np.quantile(values[known], [_TAIL, 0.5, 1 - _TAIL], method="nearest")
    filled = np.where(known, values, middle)
    margin = high / 2 - low / 2
    yield np.clip(filled, low - margin, high + margin) if low < high else filled
    if (~known).sum() >= _LEAST_ROWS:
        yield 1.0 * ~known
