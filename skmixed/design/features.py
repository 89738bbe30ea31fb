"""Feature columns as numbers: numeric ones as they are, the others treatment-coded."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skmixed.core.messages import listed
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints, Objects
from skmixed.design.labels import factorize, positions_in, sort_order, warn_of_misspellings
from skmixed.design.numbers import (
    looks_like_number,
    missing_error,
    read_numbers,
    refuse_dates,
    text_error,
)
from skmixed.design.table import Table

_MOST_LEVELS = 60


@saved_as("feature")
@dataclass(frozen=True)
class Feature:
    """One column of X. `levels` is None for numbers; otherwise the first is the baseline."""

    position: int
    name: str
    levels: Objects | None

    @property
    def positions(self) -> tuple[int, ...]:
        """Of the columns of X that it reads."""
        return (self.position,)

    @property
    def coef_names(self) -> list[str]:
        if self.levels is None:
            return [self.name]
        return [f"{self.name}[{level}]" for level in self.levels[1:]]

    def encode(self, table: Table) -> Iterator[Floats]:
        """One array for each of `coef_names`."""
        column, what = table.columns[self.position], table.describe(self.position)
        if self.levels is None:
            yield read_numbers(column, what)
            return
        codes, labels = _read_levels(column, what)
        positions = positions_in(self.levels, labels)
        if (positions < 0).any():
            raise ValueError(
                f"{what} has the level(s) {listed(labels[positions < 0])}, unseen in training, "
                f"where the levels were {listed(self.levels, most=10)}. Map them to a known "
                "level, or encode the column with OneHotEncoder(handle_unknown='ignore', "
                "sparse_output=False)."
            )
        level_of_row = positions[codes]
        for level in range(1, len(self.levels)):
            yield (level_of_row == level).astype(float)


def _read_levels(column: pd.Series, what: str) -> tuple[Ints, Objects]:
    codes, labels = factorize(column, what)
    if n_missing := int((codes < 0).sum()):
        raise missing_error(what, n_missing)
    return codes, labels


def _refuse_numbers_as_text(codes: Ints, labels: Objects, what: str) -> None:
    numeric = np.array([looks_like_number(label) for label in labels])
    if max(numeric.mean(), numeric[codes].mean()) > 0.5:
        texts = [label for label in labels if isinstance(label, str)]
        raise text_error(what, texts, " If they are categories, use .astype('category').")


def _refuse_identifiers(codes: Ints, labels: Objects, groups: Ints | None, what: str) -> None:
    n_levels = len(labels)
    nearly_unique = n_levels > max(10, len(codes) / 2)
    # Both are coded by first appearance, so a second copy of the groups has the same codes.
    repeats_groups = groups is not None and n_levels > 10 and np.array_equal(codes, groups)
    if n_levels > _MOST_LEVELS or nearly_unique or repeats_groups:
        raise ValueError(
            f"{what} has {n_levels} different values, such as {listed(labels[:3])}, and looks "
            "like an ID. Drop it, name it in group_col if it holds the groups, or encode it "
            "with OneHotEncoder if you do want a coefficient for each value."
        )


def learn_feature(table: Table, position: int, groups: Ints | None) -> Feature:
    column, name, what = table.columns[position], table.name(position), table.describe(position)
    if name.startswith("Unnamed: "):
        raise ValueError(
            f"{what} has no header, and looks like a saved row index. Drop it, rename it, or "
            "read the file with index_col=0."
        )
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    content = pd.api.types.infer_dtype(column, skipna=True)
    if content == "boolean":
        return Feature(position, name, np.array([False, True], dtype=object))
    numeric = column.dtype.kind in "fiuc"
    if numeric or not (declared or any(isinstance(value, str) for value in column)):
        return Feature(position, name, None)
    codes, labels = _read_levels(column, what)
    if declared:
        order = np.argsort(column.cat.codes.to_numpy()[np.unique(codes, return_index=True)[1]])
    else:
        refuse_dates(labels, what)
        _refuse_numbers_as_text(codes, labels, what)
        order = sort_order(labels)
    _refuse_identifiers(codes, labels, groups, what)
    warn_of_misspellings(labels, what)
    return Feature(position, name, labels[order])


def encode_features(features: list[Feature], table: Table) -> Iterator[Floats]:
    for feature in features:
        yield from feature.encode(table)
