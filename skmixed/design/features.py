"""Feature columns as numbers: numeric ones as they are, the others treatment-coded."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skmixed.core.messages import listed
from skmixed.core.saving import saved_as
from skmixed.core.typing import Flags, Floats, Ints, Objects
from skmixed.design.labels import (
    LabelIndex,
    factorize,
    is_placeholder,
    positions_in,
    sort_order,
    warn_of_misspellings,
)
from skmixed.design.numbers import (
    looks_like_number,
    missing_error,
    read_numbers,
    refuse_dates,
    text_error,
)
from skmixed.design.table import Table

# Text with more levels than this is taken for an ID; the states of the USA still pass.
_MOST_LEVELS = 60
_FEW_LEVELS = 10  # never taken for an ID, however few the rows
_MOST_CLASSES = 12  # in a mix of numbers and words that is a factor, as school grades are
_COMMON_SHARE = 0.05  # of the rows; a rarer word among numbers is a stray note, not a class
_RANGE = re.compile(r"\d+ ?(\+|or more|[-–] ?\d+)|[<>≤≥]=? ?\d+")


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
    def width(self) -> int:
        return 1 if self.levels is None else len(self.levels) - 1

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
        codes = level_codes(self.levels, column, what, table.averages_unknown)
        for level in range(1, len(self.levels)):
            yield at_levels(np.eye(1, len(self.levels), level)[0], codes)


def level_codes(levels: Objects, column: pd.Series, what: str, averaged: bool = False) -> Ints:
    """The place of each row's level. One that is unseen is refused, or −1 if it is `averaged`."""
    codes, labels = read_levels(column, what)
    known = LabelIndex(levels)
    positions = known.find(labels)
    unseen = labels[positions < 0]
    if len(unseen) and not averaged:
        raise ValueError(
            f"{what} has the level(s) {listed(unseen)}, unseen in training, where the levels were "
            f"{listed(levels, most=10)}. Map them to a known level, or fit with "
            "handle_unknown='average'."
        )
    known.warn_of_lookalikes(unseen, what, "level")
    return positions[codes]


def at_levels(values: Floats, codes: Ints) -> Floats:
    """From a value for each level, one for each row. An unseen level gets their plain mean."""
    return np.append(values, values.mean())[codes]


def read_levels(column: pd.Series, what: str) -> tuple[Ints, Objects]:
    codes, labels = factorize(column, what)
    if n_missing := int((codes < 0).sum()):
        raise missing_error(what, n_missing)
    return codes, labels


def _are_classes(codes: Ints, labels: Objects, numeric: Flags) -> bool:
    """A few whole numbers beside a range or a common word, as in 0, 1, 2, 3+ or K, 1, 2, 3."""
    if len(labels) > _MOST_CLASSES or numeric.all():
        return False
    common = np.bincount(codes) / len(codes) > _COMMON_SHARE
    return all(isinstance(label, str) for label in labels) and all(
        label.isdigit()
        if is_number
        else _RANGE.fullmatch(label) or (label.isalpha() and is_common and not _is_gap(label))
        for label, is_number, is_common in zip(labels, numeric, common, strict=True)
    )


def _is_gap(word: str) -> bool:
    return is_placeholder(word) or word.casefold() in ("na", "none", "missing", "unknown")


def refuse_numbers_as_text(codes: Ints, labels: Objects, what: str) -> None:
    numeric = np.array([looks_like_number(label) for label in labels])
    mostly = max(numeric.mean(), numeric[codes].mean()) > 0.5
    if mostly and not _are_classes(codes, labels, numeric):
        texts = [label for label in labels if isinstance(label, str)]
        remedy = " If they are categories, use .astype('category'), or factor() in a formula."
        raise text_error(what, texts, remedy)


def _refuse_identifiers(codes: Ints, labels: Objects, groups: Ints | None, what: str) -> None:
    n_levels = len(labels)
    nearly_unique = n_levels > max(_FEW_LEVELS, len(codes) / 2)
    # Both are coded by first appearance, so a second copy of the groups has the same codes.
    repeats_groups = groups is not None and n_levels > _FEW_LEVELS and np.array_equal(codes, groups)
    if n_levels > _MOST_LEVELS or nearly_unique or repeats_groups:
        raise ValueError(
            f"{what} has {n_levels} different values, such as {listed(labels[:3])}, and looks "
            "like an ID. Drop it, name it in group_col if it holds the groups, or encode it "
            "with OneHotEncoder, or factor() in a formula, if you do want a coefficient for each "
            "value."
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
    codes, labels = read_levels(column, what)
    if not declared:
        refuse_dates(labels, what)
        refuse_numbers_as_text(codes, labels, what)
    _refuse_identifiers(codes, labels, groups, what)
    return Feature(position, name, _in_order(column, labels, what))


def declared_levels(column: pd.Series, what: str) -> Objects:
    """Of a column that the user calls a factor, whatever it holds."""
    return _in_order(column, read_levels(column, what)[1], what)


def _in_order(column: pd.Series, labels: Objects, what: str) -> Objects:
    warn_of_misspellings(labels, what)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return labels[sort_order(labels)]
    categories = factorize(pd.Series(column.dtype.categories), what)[1]
    return labels[np.argsort(positions_in(categories, labels))]
