"""The horizontal axis of a plot along a feature: numbers, categories or fitted values."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from skmixed.core.typing import Column, Floats, Ints
from skmixed.design.features import declared_levels, level_codes
from skmixed.design.numbers import read_numbers
from skmixed.design.table import Table
from skmixed.plotting._canvas import VERBATIM

_MOST_CATEGORIES = 40


class Along(NamedTuple):
    name: str
    values: Floats  # for categories, their places in `categories`
    categories: list[str] | None = None

    def bins(self, n_bins: int) -> list[Ints]:
        """The rows of each category, or of equally filled bins, in order. Tied values stay
        together, so there may be fewer bins."""
        bins = self.values
        if self.categories is None:
            bins = np.floor((rankdata(self.values) - 0.5) / len(self.values) * n_bins)
        return [np.flatnonzero(bins == index) for index in np.unique(bins)]

    def label(self, panel: Any) -> None:
        panel.set_xlabel(self.name, **VERBATIM)
        if self.categories is not None:
            panel.set_xticks(range(len(self.categories)), self.categories, **VERBATIM)


def numbers_along(table: Table, along: Column) -> tuple[int, Floats]:
    """The position and the values of a numeric column."""
    position = table.locate(along, "along")
    return position, read_numbers(table.columns[position], table.describe(position))


def read_along(table: Table, along: Column, fitted: Callable[[], Floats]) -> Along:
    """A column's label wins over the word "fitted"."""
    if isinstance(along, str) and along == "fitted" and along not in (table.names or ()):
        return Along("Fitted value, without the effects", fitted())
    position = table.locate(along, "along")
    column, what = table.columns[position], table.describe(position)
    if pd.api.types.infer_dtype(column) not in ("string", "categorical", "boolean"):
        return Along(table.name(position), read_numbers(column, what))
    levels = declared_levels(column, what)
    if len(levels) > _MOST_CATEGORIES:
        raise ValueError(
            f"{what} has {len(levels)} categories, and the limit of along is {_MOST_CATEGORIES}. "
            "Merge some, or give the column as numbers."
        )
    codes = level_codes(levels, column, what).astype(float)
    return Along(table.name(position), codes, list(map(str, levels)))
