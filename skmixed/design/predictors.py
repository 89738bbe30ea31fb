"""The columns of a model matrix, as they were learned from the training rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats
from skmixed.design.basis import Basis, learn_basis
from skmixed.design.features import Feature
from skmixed.design.formula.coding import FormulaTerm
from skmixed.design.table import Table

# One for each term, with its `name`, `coef_names`, `width`, and the `positions` that it reads.
Features = Sequence[Feature | FormulaTerm]


def encode_features(features: Features, table: Table) -> Iterator[Floats]:
    for feature in features:
        yield from feature.encode(table)


@saved_as("predictors")
@dataclass(frozen=True)
class Predictors:
    """The columns of a model matrix: the fixed part, or one block of correlated effects."""

    features: Features
    basis: Basis
    intercept: bool

    @property
    def coef_names(self) -> list[str]:
        return [name for feature in self.features for name in feature.coef_names]

    @property
    def positions(self) -> set[int]:
        return {position for feature in self.features for position in feature.positions}

    def matrix(self, table: Table) -> Floats:
        return self.basis.apply(encode_features(self.features, table), table.n_rows)


def learn_predictors(
    features: Features, intercept: bool, table: Table
) -> tuple[Predictors, Floats]:
    """Also the training rows' matrix."""
    width = sum(feature.width for feature in features)
    basis, matrix = learn_basis(encode_features(features, table), table.n_rows, width, intercept)
    return Predictors(features, basis, intercept), matrix
