"""Preprocessing that leaves the role columns alone."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from sklearn import compose

from skmixed.core.typing import Column
from skmixed.design.reading import column_list


def _named(X: Any) -> Any:
    """Older scikit-learn numbers the unnamed columns of each part from x0, so that they clash."""
    unnamed = isinstance(X, pd.DataFrame) and not any(isinstance(name, str) for name in X.columns)
    if not (unnamed or isinstance(X, np.ndarray | list)):
        return X
    table = pd.DataFrame(X)
    return table.set_axis([f"x{position}" for position in range(table.shape[1])], axis=1)


class ColumnTransformer(compose.ColumnTransformer):
    """Puts the kept columns back where they stood, so that roles given by position still hold.

    It bears its parent's name, from which `make_pipeline` names the step. Saved pipelines refer
    to this module and this name.
    """

    def _order(self, width: int) -> list[int]:
        kept = self.transformers[0][2]
        names = list(getattr(self, "feature_names_in_", []))
        places = [names.index(c) if isinstance(c, str) else c for c in kept]
        order = list(range(len(kept), width))
        for place, index in sorted((p + width * (p < 0), i) for i, p in enumerate(places)):
            order.insert(place, index)
        return order

    def _reordered(self, output: Any) -> Any:
        order = self._order(output.shape[1])
        return getattr(output, "iloc", output)[:, order]

    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Any:
        return self._reordered(super().fit_transform(_named(X), y, **params))

    def transform(self, X: Any, **params: Any) -> Any:
        return self._reordered(super().transform(_named(X), **params))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        names = np.asarray(super().get_feature_names_out(input_features))
        return names[self._order(len(names))]


def keep_columns(transformer: Any, columns: Column | Iterable[Column]) -> ColumnTransformer:
    """Apply a transformer to the features, and pass the role columns through untouched.

    Parameters
    ----------
    transformer : scikit-learn transformer
        Applied to every column that is not in `columns`. Its output must be dense. In a
        search, its parameters go under `remainder__`.
    columns : label or position, or a list of either
        The columns that keep their values, names and positions.

    Returns
    -------
    ColumnTransformer
        Its output is a DataFrame.
    """
    return ColumnTransformer(
        [("keep", "passthrough", list(column_list(columns)))],
        remainder=transformer,
        verbose_feature_names_out=False,
    ).set_output(transform="pandas")
