"""Preprocessing that leaves the role columns alone."""

import copy
import itertools
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn import compose
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import check_is_fitted

from skmixed._densified import Densified
from skmixed.core.arguments import is_integer
from skmixed.core.messages import listed, warn
from skmixed.core.typing import Column
from skmixed.design.alignment import reordered_error
from skmixed.design.frames import is_instance
from skmixed.design.roles import column_list
from skmixed.design.table import Table, read_table


def _has_text_names(table: Table) -> bool:
    return any(isinstance(name, str) for name in table.names or ())


def _numbered(width: int) -> list[str]:
    """Older scikit-learn numbers the unnamed columns of each part from x0, so that they clash."""
    return [f"x{position}" for position in range(width)]


def _as_pandas(X: Any, table: Table, names: list[Any], kept: list[int]) -> pd.DataFrame:
    if (frame := table.frame) is not None:
        return frame if names == table.names else frame.set_axis(names, axis=1)
    if isinstance(X, np.ndarray) and X.dtype != object and not np.ma.isMaskedArray(X):
        return pd.DataFrame(X, columns=names)
    columns = {name: table.columns[position] for position, name in enumerate(names)}
    if table.names is None:  # objects: a transformer wants numbers as numbers
        columns |= {n: columns[n].infer_objects() for p, n in enumerate(names) if p not in kept}
    return pd.DataFrame(columns, copy=False)


def _holds_users_code(transformer: Any) -> bool:
    parts = [transformer, *getattr(transformer, "get_params", dict)().values()]
    return any(
        isinstance(part, FunctionTransformer) or not type(part).__module__.startswith("sklearn.")
        for part in parts
        if hasattr(part, "fit")
    )


def _as_slice(places: list[int]) -> Any:
    start = places[0] if places else 0
    adjacent = places == list(range(start, start + len(places)))
    return slice(start, start + len(places)) if adjacent else np.array(places)


class ColumnTransformer(compose.ColumnTransformer):
    """Puts the kept columns back where they stood, so that roles given by position still hold.

    It bears its parent's name, from which `make_pipeline` names the step. Saved pipelines refer
    to this module and this name.
    """

    transformers: list[Any]
    remainder: Any
    output_indices_: dict[str, Any]

    # Labels at fit that are neither text nor the positions, which scikit-learn does not keep.
    _labels: list[Any] | None = None
    _places: list[int] | None = None  # of the kept columns; a negative one counts from the end
    _stacked_indices: dict[str, slice] | None = None  # `output_indices_` before the reordering

    def _kept_places(self) -> list[int]:
        if self._places is not None:
            return self._places
        names = list(getattr(self, "feature_names_in_", []))  # saved by the first release
        return [names.index(c) if isinstance(c, str) else c for c in self.transformers[0][2]]

    def _order(self, width: int) -> list[int]:
        places = self._kept_places()
        order = list(range(len(places), width))
        for place, index in sorted((p + width * (p < 0), i) for i, p in enumerate(places)):
            order.insert(place, index)
        return order

    def _passed(
        self, method: Callable[[Any], Any], X: Any, table: Table, names: list[Any], kept: list[int]
    ) -> Any:
        """The parent's output, in which the kept columns come first."""
        # A user's code may be written for polars. Zeros then stand in for the kept columns,
        # which scikit-learn would convert through floats.
        native = is_instance(X, "polars", "DataFrame") and _holds_users_code(self.remainder)
        zeros = {names[position]: 0 for position in kept}
        output = method(X.with_columns(**zeros) if native else _as_pandas(X, table, names, kept))
        if isinstance(output, pd.DataFrame) and list(output) == list(range(output.shape[1])):
            # The transformer names nothing, so the parts were stacked as one array.
            others = [name for name in names if name not in zeros]
            if len(others) != (n_others := output.shape[1] - len(kept)):
                others = [f"remainder{index}" for index in range(n_others)]
            output = output.infer_objects().set_axis(self._labelled([*zeros, *others]), axis=1)
        elif not native:
            return output
        output = output.astype(object) if isinstance(output, np.ndarray) else output
        for index, position in enumerate(kept):
            if isinstance(output, pd.DataFrame):
                output.isetitem(index, table.columns[position].set_axis(output.index))
            elif isinstance(output, np.ndarray):
                output[:, index] = table.columns[position].astype(object)
            else:
                output.replace_column(index, X.to_series(position).alias(output.columns[index]))
        return output

    def _reordered(self, output: Any) -> Any:
        return getattr(output, "iloc", output)[:, self._order(output.shape[1])]

    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Any:
        table, given = read_table(X), self.transformers
        width, (step, transformer, columns) = len(table.columns), given[0]
        kept = [table.locate(column, "keep_columns") for column in columns]
        names = list(table.names or ()) if _has_text_names(table) else _numbered(width)
        self._labels = None if table.names in (names, list(range(width))) else table.names
        self._places = [
            column if column == p - width and column not in (table.names or ()) else p
            for column, p in zip(columns, kept, strict=True)
        ]
        self._stacked_indices = None
        # To scikit-learn an integer is always a position, and a list is of one kind.
        self.transformers = [(step, transformer, [names[p] for p in kept]), *given[1:]]
        remainder, method = self.remainder, partial(super().fit_transform, y=y, **params)
        try:
            output = self._passed(method, X, table, names, kept)
        except ValueError as error:
            if "sparse" not in str(error).lower():  # scikit-learn has no other way to tell
                raise
            self.remainder = Densified(remainder).set_output(transform="pandas")
            output = self._passed(method, X, table, names, kept)
        finally:
            self.transformers, self.remainder = given, remainder
        self._stacked_indices = self.output_indices_
        places = np.argsort(self._order(output.shape[1]))
        self.output_indices_ = {
            name: _as_slice(places[part].tolist()) for name, part in self._stacked_indices.items()
        }
        return self._reordered(output)

    def transform(self, X: Any, **params: Any) -> Any:
        check_is_fitted(self)
        table = read_table(X)
        fitted = list(getattr(self, "feature_names_in_", _numbered(self.n_features_in_)))
        width = len(table.columns)
        names = list(table.names or ()) if _has_text_names(table) else _numbered(width)
        if not _has_text_names(table):
            if fitted != _numbered(len(fitted)) and width == len(fitted):
                warn(
                    "X does not have valid feature names, but keep_columns was fitted with "
                    "feature names, so its columns are taken by position."
                )
                names = fitted
            elif self._places is None:
                pass  # saved by the first release, which kept no labels and went by position
            elif table.names not in (None, self._labels or list(range(width))):
                raise reordered_error(self._labels or list(range(len(fitted))), table.names)
        kept = [fitted[place] for place in self._kept_places()]
        if absent := [name for name in kept if name not in names]:
            raise ValueError(f"X lacks the kept column(s) {listed(absent)}. {table.contents()}")
        method = partial(super().transform, **params)
        return self._reordered(self._passed(method, X, table, names, list(map(names.index, kept))))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        stacked = copy.copy(self)
        stacked.output_indices_ = self._stacked_indices or self.output_indices_
        names = compose.ColumnTransformer.get_feature_names_out(stacked, input_features)
        return self._labelled(np.asarray(names)[self._order(len(names))])

    def _labelled(self, names: Any) -> Any:
        if self._labels is None:
            return names
        # Columns keep their labels, and new ones count on from the largest.
        old = dict(zip(_numbered(len(self._labels)), self._labels, strict=True))
        new = itertools.count(max([len(names), *filter(is_integer, self._labels)]) + 1)
        labels = (old[name] if name in old else next(new) for name in names)
        return np.fromiter(labels, dtype=object, count=len(names))


def keep_columns(transformer: Any, columns: Column | Iterable[Column]) -> ColumnTransformer:
    """Apply a transformer to the features, and pass the role columns through untouched.

    Parameters
    ----------
    transformer : scikit-learn transformer
        Applied to every column that is not in `columns`. Sparse output is made dense. In a
        search, its parameters go under `remainder__`.
    columns : label or position, or a list of either
        The columns that keep their values, names and positions.

    Returns
    -------
    ColumnTransformer
        Its output is a DataFrame. In `output_indices_`, columns that are not adjacent are given
        as an array of positions.
    """
    return ColumnTransformer(
        [("keep", "passthrough", list(column_list(columns)))],
        remainder=transformer,
        verbose_feature_names_out=False,
    ).set_output(transform="pandas")
