"""The columns of a model matrix, as they were learned from the training rows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from skmixed.compiled.linalg import row_products
from skmixed.core.messages import listed, warn
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats
from skmixed.design.basis import Basis, learn_basis
from skmixed.design.features import Feature
from skmixed.design.formula.coding import FormulaTerm
from skmixed.design.penalties import learn_penalized_basis, placed_curves
from skmixed.design.ranges import Range, encode_features, ranges_to_watch, warn_of_far_values
from skmixed.design.sources import Source, learn_sources
from skmixed.design.table import Table

# One for each term, with its `name`, `coef_names`, `width`, and the `positions` that it reads.
Features = Sequence[Feature | FormulaTerm]


@saved_as("predictors")
@dataclass(frozen=True)
class Predictors:
    """The columns of a model matrix: the fixed part, or one block of correlated effects."""

    features: Features
    basis: Basis
    intercept: bool
    ranges: dict[str, Range] = field(default_factory=dict)  # old models have none
    # Of each column of X that is read, by position. Old models have none.
    sources: dict[int, Source] = field(default_factory=dict)

    @property
    def coef_names(self) -> list[str]:
        return [name for feature in self.features for name in feature.coef_names]

    @property
    def positions(self) -> set[int]:
        return {position for feature in self.features for position in feature.positions}

    def matrix(self, table: Table) -> Floats:
        """For rows to predict. Warns of those on which the training rows have nothing to say."""
        ranges: dict[str, Range] = {}
        columns = encode_features(self.features, table, ranges)
        centered = self.basis.centered(columns, table.n_rows)
        if self.basis.null_space is not None:
            self._warn_of_inestimable_rows(self.basis.departures(centered))
        warn_of_far_values(self.features, table, self.ranges, ranges)
        return row_products(centered, self.basis.rotation, overwrite=True)

    def user_matrix(self, table: Table) -> Floats:
        """[1, features], in the user's units."""
        return np.column_stack([np.ones(table.n_rows), *encode_features(self.features, table)])

    def _warn_of_inestimable_rows(self, departures: Floats) -> None:
        if n_rows := np.count_nonzero(departures.any(axis=1)):
            names = [feature.name for feature in self.features for _ in range(feature.width)]
            broken = np.flatnonzero(self.basis.aliased[1:])[departures.any(axis=0)]
            warn(
                f"{n_rows} row(s) are not estimable: in the term(s) "
                f"{listed(dict.fromkeys(names[column] for column in broken))} they have a "
                "combination of levels without training data, or depart from a column that was "
                "constant or collinear in training. Their predictions and intervals are "
                "arbitrary. Drop the term, merge levels, or train on such rows too."
            )


def learn_predictors(
    features: Features,
    intercept: bool,
    table: Table,
    watched: Collection[int] = (),
    weights: Floats | None = None,
    ridge: bool = False,
) -> tuple[Predictors, Floats]:
    """Also the training rows' matrix. Other predictors watch the range of the columns `watched`."""
    width = sum(feature.width for feature in features)
    ranges: dict[str, Range] = {}
    columns = encode_features(features, table, ranges)
    if ridge or placed_curves(features):
        basis, matrix = learn_penalized_basis(columns, features, intercept, table, weights, ridge)
    else:
        basis, matrix = learn_basis(columns, table.n_rows, width, intercept)
    sources = learn_sources(features, table, ranges, weights)
    ranges = ranges_to_watch(features, ranges, watched)
    return Predictors(features, basis, intercept, ranges, sources), matrix
