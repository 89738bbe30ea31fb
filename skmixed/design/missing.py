"""Rows with a missing value: finding them, leaving them out, and giving them NaN afterwards."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skmixed.core.typing import Flags, Floats
from skmixed.design.labels import factorize
from skmixed.design.table import Table, read_vector, take_rows


def is_missing(column: pd.Series, what: str) -> Flags:
    """None, NaN and blank text. Other text is never missing: a stray word is refused later."""
    if column.dtype.kind in "fiubc":
        # A nullable float can hold NaN beside its own missing value.
        return (column.isna() | column.ne(column)).to_numpy(dtype=bool)
    return factorize(column, what)[0] < 0


def gaps_in(table: Table, positions: Iterable[int], **vectors: Any) -> dict[str, Flags]:
    """Where values are missing, by the name of each of these columns and vectors that has any."""
    columns = {table.describe(p): table.columns[p] for p in sorted(positions)}
    for name, values in vectors.items():
        if _has_rows(values):
            columns[name] = read_vector(values, name, table.n_rows)
    return {what: rows for what, c in columns.items() if (rows := is_missing(c, what)).any()}


def gaps_in_words(gaps: dict[str, Flags]) -> str:
    worst = sorted(gaps, key=lambda what: -gaps[what].sum())[:3]
    return ", ".join(f"{what} lacks {gaps[what].sum()}" for what in worst)


def _has_rows(values: Any) -> bool:
    """One number may stand for all the weights."""
    return not (values is None or isinstance(values, Real))


@dataclass(frozen=True)
class Selection:
    """The rows that a call uses. With all of them, the user's input passes through untouched."""

    chosen: Flags | None = None

    @classmethod
    def without(cls, gaps: dict[str, Flags]) -> "Selection":
        return cls(~np.logical_or.reduce(list(gaps.values())) if gaps else None)

    def of_table(self, X: Any) -> Any:
        return X if self.chosen is None else take_rows(X, np.flatnonzero(self.chosen))

    def of_vector(self, values: Any, name: str) -> Any:
        if self.chosen is None or not _has_rows(values):
            return values
        return read_vector(values, name, len(self.chosen)).iloc[np.flatnonzero(self.chosen)]

    def of(
        self, X: Any, y: Any, groups: Any, sample_weight: Any = None
    ) -> tuple[Any, Any, Any, Any]:
        return (
            self.of_table(X),
            self.of_vector(y, "y"),
            self.of_vector(groups, "groups"),
            self.of_vector(sample_weight, "sample_weight"),
        )

    def padded(self, values: Floats) -> Floats:
        """From results for the chosen rows, those for all, with NaN for the others."""
        if self.chosen is None:
            return values
        whole = np.full((len(self.chosen), *values.shape[1:]), np.nan)
        whole[self.chosen] = values
        return whole
