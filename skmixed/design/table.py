"""Any kind of X as a list of columns, and the search for a column by label or position."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skmixed.core.arguments import is_integer
from skmixed.core.messages import listed
from skmixed.core.typing import Ints
from skmixed.design.frames import (
    as_series,
    computed,
    from_arrow,
    from_pandas,
    from_polars,
    is_instance,
)


def keeping_advice(column: Any) -> str:
    return (
        "If a pipeline step drops columns or their names, wrap it: "
        f"skmixed.keep_columns(step, [{column!r}])."
    )


class Columns:
    """Each is converted when it is first read, so one that nothing names costs nothing."""

    def __init__(self, width: int, fetch: Callable[[int], pd.Series]) -> None:
        self._fetch = fetch
        self._read: list[pd.Series | None] = [None] * width

    def __len__(self) -> int:
        return len(self._read)

    def __getitem__(self, position: int) -> pd.Series:
        if self._read[position] is None:
            self._read[position] = self._fetch(position)
        return self._read[position]


@dataclass(frozen=True)
class Table:
    """Columns, matched by position and never written to. `names` is None for arrays."""

    columns: Columns
    names: list[Any] | None
    n_rows: int
    frame: pd.DataFrame | None = None  # the caller's own, if X was one
    # What several terms need: groups by their position, and a formula's variables by name.
    derived: dict[int | str, Any] = field(default_factory=dict)
    averages_unknown: bool = False  # whether a level that training did not see is accepted

    def label(self, position: int) -> Any:
        """What `locate` finds the column by."""
        return position if self.names is None else self.names[position]

    def name(self, position: int) -> str:
        return f"x{position}" if self.names is None else str(self.names[position])

    def places(self) -> dict[str, int]:
        """The position of each column, by the name that a formula calls it."""
        return {self.name(position): position for position in range(len(self.columns))}

    def describe(self, position: int) -> str:
        return f"Column {self.label(position)!r}"

    def header(self) -> Any:
        """A stand-in for X, from which scikit-learn reads the names and the width."""
        if self.frame is not None:
            return self.frame
        blank = np.zeros((1, len(self.columns)))
        return blank if self.names is None else pd.DataFrame(blank, columns=self.names)

    def locate(self, column: Any, argument: str) -> int:
        """The position of the column that `argument` names. A label wins over a position."""
        width = len(self.columns)
        if not (isinstance(column, str) or is_integer(column)):
            raise ValueError(
                f"{argument} takes a column's label or position; got {type(column).__name__}. "
                "Put the values in a column of X, and name that column."
            )
        if self.names is not None and column in self.names:
            return self.names.index(column)
        if not isinstance(column, str) and -width <= column < width:
            return int(column) % width
        remedy = "" if argument == "keep_columns" else f" {keeping_advice(column)}"
        raise ValueError(
            f"{argument} names the column {column!r}, which is not in X. {self.contents()}{remedy}"
        )

    def contents(self) -> str:
        if self.names is None:
            return f"X has {len(self.columns)} columns and no column names."
        contents = f"The columns are {listed(self.names, most=30)}."
        if len(self.names) == 1 and any(mark in str(self.names[0]) for mark in ";\t,|"):
            contents += " They look unsplit: check sep= in read_csv."
        return contents

    def arranged(self, sources: list[int | None], names: list[Any] | None) -> "Table":
        """The columns at `sources`, under new names. None leaves a gap, which is never read."""

        def fetch(position: int) -> pd.Series:
            source = sources[position]
            assert source is not None
            return self.columns[source]

        return Table(Columns(len(sources), fetch), names, self.n_rows)

    def take(self, rows: Ints) -> "Table":
        columns = Columns(len(self.columns), lambda position: self.columns[position].iloc[rows])
        return Table(columns, self.names, len(rows))


def _as_array(values: Any) -> Any:
    if sparse.issparse(values):
        raise TypeError("Sparse input is not supported. Convert it with .toarray().")
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data.astype(object))
    # Objects, or NumPy would turn the numbers in a list into text when labels are beside them.
    return np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)


def _read_frame(X: Any) -> Table | None:
    X = computed(X)
    if isinstance(X, pd.DataFrame):
        names = X.columns.tolist()

        def fetch(position: int) -> pd.Series:
            name = names[position]
            return from_pandas(X[name] if isinstance(name, str) else X.iloc[:, position])

        return Table(Columns(len(names), fetch), names, len(X), X)
    if is_instance(X, "polars", "DataFrame"):
        return Table(Columns(X.width, lambda p: from_polars(X.to_series(p))), X.columns, X.height)
    if is_instance(X, "pyarrow", "Table", "RecordBatch"):
        columns = Columns(X.num_columns, lambda p: from_arrow(X.column(p)))
        return Table(columns, X.schema.names, X.num_rows)
    if is_instance(X, "polars", "LazyFrame"):
        raise ValueError("X is a LazyFrame, which holds no rows yet. Call .collect() on it.")
    return None


def read_table(X: Any) -> Table:
    if (table := _read_frame(X)) is not None:
        if len(set(table.names or ())) < len(table.columns):
            names = pd.Index(table.names)
            repeated = listed(names[names.duplicated()].unique())
            raise ValueError(f"X has more than one column named {repeated}. Rename or drop them.")
        return table
    if isinstance(X, Mapping) and not sparse.issparse(X):
        raise ValueError("X is a dict, and must be a table. Pass pandas.DataFrame(X).")
    array = _as_array(X)
    if array.ndim != 2:
        raise ValueError(
            f"X must be a table with rows of equal length; got {array.ndim} dimension(s). Reshape "
            "your data with array.reshape(-1, 1) for one column, or select with df[['column']]."
        )
    columns = Columns(array.shape[1], lambda position: pd.Series(array[:, position], copy=False))
    return Table(columns, None, len(array))


def take_rows(X: Any, rows: Ints) -> Any:
    """Some rows of X, in its own kind of table."""
    X = computed(X)
    if isinstance(X, pd.DataFrame):
        return X.iloc[rows]
    if is_instance(X, "pyarrow", "Table", "RecordBatch"):
        return X.take(rows)
    return (X if is_instance(X, "polars", "DataFrame") else _as_array(X))[rows]


def read_vector(values: Any, name: str, n_rows: int) -> pd.Series:
    """One value a row, such as y or groups."""
    column = as_series(values := computed(values))
    if column is None and (table := _read_frame(values)) and len(table.columns) == 1:
        column = table.columns[0]
    if column is None:
        array = _as_array(values)
        if array.ndim == 2 and array.shape[1] == 1:
            array = array[:, 0]
        if array.ndim != 1:
            raise ValueError(f"{name} should be a 1d array, one value a row; got {array.shape}.")
        column = pd.Series(array, copy=False)
    if len(column) != n_rows:
        raise ValueError(
            f"X and {name} have inconsistent numbers of samples: {n_rows} and {len(column)}. "
            "Rows are matched by position, so give one value for each."
        )
    return column
