"""The groups of the rows, from one column of labels or from the combinations of several."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skmixed.core.typing import Ints, Objects
from skmixed.design.labels import LabelIndex, factorize_groups, read_groups
from skmixed.design.table import Table

Coded = tuple[Ints, Objects]


class Grouping(NamedTuple):
    """A grouping factor in the training rows."""

    name: str
    positions: tuple[int, ...]
    codes: Ints
    labels: Objects


def _combinations(parts: list[Coded]) -> Coded:
    """Coded by first appearance, with tuples as labels; −1 where any part is missing."""
    if len(parts) == 1:
        return parts[0]
    present = np.logical_and.reduce([codes >= 0 for codes, _ in parts])
    rows = slice(None) if present.all() else present
    joint, members = parts[0][0][rows], [parts[0][1]]
    for codes, labels in parts[1:]:
        size = max(len(labels), 1)
        joint, pairs = pd.factorize(joint.astype(np.int64) * size + codes[rows])
        members = [*(earlier[pairs // size] for earlier in members), labels[pairs % size]]
    combined = np.full(len(present), -1, dtype=np.intp)
    combined[rows] = joint
    return combined, np.fromiter(zip(*members, strict=True), dtype=object, count=len(members[0]))


def read_grouping(table: Table, positions: tuple[int, ...]) -> Grouping:
    for position in positions:
        if position not in table.derived:
            table.derived[position] = read_groups(table.columns[position], table.describe(position))
    name = ":".join(map(table.name, positions))
    return Grouping(name, positions, *_combinations([table.derived[p] for p in positions]))


def match_groups(columns: list[tuple[pd.Series, str]], known: LabelIndex) -> Ints:
    """Codes for prediction. New groups count on from the known; a missing label is its own."""
    codes, labels = _combinations([factorize_groups(*column) for column in columns])
    positions = known.find(labels)
    new, missing = positions < 0, codes < 0
    known.warn_of_lookalikes(labels[new], " with ".join(what for _, what in columns))
    positions[new] = len(known) + np.arange(new.sum())
    matched = np.append(positions, -1)[codes]
    matched[missing] = len(known) + new.sum() + np.arange(missing.sum())
    return matched
