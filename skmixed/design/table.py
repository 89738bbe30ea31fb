"""Any kind of X as a list of columns, and the search for a column by label or position."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skmixed.core.arguments import is_integer
from skmixed.core.messages import listed


@dataclass(frozen=True)
class Table:
    """Columns, matched by position and never written to. `names` is None for arrays."""

    columns: list[pd.Series]
    names: list[Any] | None
    n_rows: int
    frame: pd.DataFrame | None = None  # the caller's own, if X was one

    def name(self, position: int) -> str:
        return f"x{position}" if self.names is None else str(self.names[position])

    def describe(self, position: int) -> str:
        return f"Column {position if self.names is None else self.names[position]!r}"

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
        raise ValueError(
            f"{argument} names the column {column!r}, which is not in X. {self._contents()} If "
            "a pipeline step drops columns or their names, wrap it: "
            f"skmixed.keep_columns(step, [{column!r}])."
        )

    def _contents(self) -> str:
        if self.names is None:
            return f"X has {len(self.columns)} columns and no column names."
        contents = f"The columns are {listed(self.names, most=30)}."
        if len(self.names) == 1 and any(mark in str(self.names[0]) for mark in ";\t,|"):
            contents += " They look unsplit: check sep= in read_csv."
        return contents

    def with_constant(self, position: int, name: Any, value: float) -> "Table":
        """This table with a constant column inserted."""
        columns, names = list(self.columns), self.names
        columns.insert(position, pd.Series(np.full(self.n_rows, value)))
        if names is not None:
            names = [*names[:position], name, *names[position:]]
        return Table(columns, names, self.n_rows)


def _is_polars(value: Any) -> bool:
    return type(value).__module__.split(".")[0] == "polars"


def _as_array(values: Any) -> Any:
    if sparse.issparse(values):
        raise TypeError("Sparse input is not supported. Convert it with .toarray().")
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data.astype(object))
    # Objects, or NumPy would turn the numbers in a list into text when labels are beside them.
    return np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)


def _from_polars(column: Any) -> pd.Series:
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories.to_list()))
    return pd.Series(column.to_numpy(), dtype="category" if kind == "Categorical" else None)


def read_table(X: Any) -> Table:
    if _is_polars(X) and hasattr(X, "get_columns"):
        return Table([_from_polars(c) for c in X.get_columns()], list(X.columns), X.height)
    if isinstance(X, pd.DataFrame):
        if X.columns.has_duplicates:
            repeated = listed(X.columns[X.columns.duplicated()].unique())
            raise ValueError(f"X has more than one column named {repeated}. Rename or drop them.")
        return Table([column for _, column in X.items()], X.columns.tolist(), len(X), X)
    array = _as_array(X)
    if array.ndim != 2:
        raise ValueError(
            f"X must be a table with rows of equal length; got {array.ndim} dimension(s). Reshape "
            "your data with array.reshape(-1, 1) for one column, or select with df[['column']]."
        )
    return Table([pd.Series(column, copy=False) for column in array.T], None, len(array))


def read_vector(values: Any, name: str, n_rows: int) -> pd.Series:
    """One value a row, such as y or groups."""
    if not isinstance(values, pd.Series):
        array = _as_array(values)
        if array.ndim == 2 and array.shape[1] == 1:
            array = array[:, 0]
        if array.ndim != 1:
            raise ValueError(f"{name} should be a 1d array, one value a row; got {array.shape}.")
        values = pd.Series(array, copy=False)
    if len(values) != n_rows:
        raise ValueError(
            f"X and {name} have inconsistent numbers of samples: {n_rows} and {len(values)}. "
            "Rows are matched by position, so give one value for each."
        )
    return values
