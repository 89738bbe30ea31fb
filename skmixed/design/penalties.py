"""The basis of a fixed part in which some coefficients are penalised.

The free columns come first, orthonormal as ever. Each smooth's wiggles and the ridge's columns
follow as blocks, scaled so that a block's coefficients are independent with one variance.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from skmixed.core.typing import Floats, Ints
from skmixed.design.basis import RIDGE, Basis, Penalty, learn_basis
from skmixed.design.features import Feature
from skmixed.design.formula.coding import FormulaTerm
from skmixed.design.formula.smooths import SmoothTerm
from skmixed.design.formula.variables import Variable
from skmixed.design.table import Table
from skmixed.latent.components import ridge

Features = Sequence[Feature | FormulaTerm]


class PlacedCurve(NamedTuple):
    """One curve of a smooth term, by the places of its columns in [intercept, coef]."""

    name: str
    free: Ints
    penalized: Ints


class _Block(NamedTuple):
    name: str
    places: Ints
    center: Floats
    root: Floats  # takes the block's independent values to the coefficients


def _placed(features: Features) -> Iterator[tuple[Feature | FormulaTerm, Ints]]:
    start = 1
    for feature in features:
        yield feature, np.arange(start, start := start + feature.width)


def placed_curves(features: Features) -> list[PlacedCurve]:
    return [
        PlacedCurve(curve.name, places[curve.free], places[curve.penalized])
        for feature, places in _placed(features)
        if isinstance(feature, SmoothTerm)
        for curve in feature.curves
    ]


def curve_arguments(features: Features, table: Table) -> tuple[tuple[Floats, Floats], ...]:
    smooths = (feature for feature in features if isinstance(feature, SmoothTerm))
    return tuple(pair for smooth in smooths for pair in smooth.arguments(table))


def _variable_root(variable: Variable, skipped: int, table: Table, shares: Floats) -> Floats:
    if variable.levels is not None:
        return ridge.root_of_factor(variable.coding(skipped))
    columns = (variable.column(table, index, skipped) for index in range(variable.width - skipped))
    return np.diag([ridge.root_of_number(column, shares) for column in columns])


def _ridge_root(feature: Feature | FormulaTerm, table: Table, shares: Floats) -> Floats:
    if isinstance(feature, FormulaTerm):
        parts = zip(feature.variables[::-1], feature.skipped[::-1], strict=True)
        return reduce(np.kron, [_variable_root(*part, table, shares) for part in parts])
    if feature.levels is not None:
        return ridge.root_of_factor(np.eye(len(feature.levels))[:, 1:])
    return np.array([[ridge.root_of_number(next(feature.encode(table)), shares)]])


def _ridge_block(
    features: Features, matrix: Floats, intercept: bool, table: Table, shares: Floats
) -> list[_Block]:
    shrunk = [(f, own) for f, own in _placed(features) if f.width and not isinstance(f, SmoothTerm)]
    if not shrunk:
        return []
    places = np.concatenate([own for _, own in shrunk])
    root = block_diag(*(_ridge_root(feature, table, shares) for feature, _ in shrunk))
    return [_Block(RIDGE, places, intercept * (shares @ matrix)[places], root)]


def learn_penalized_basis(
    columns: Iterable[Floats],
    features: Features,
    intercept: bool,
    table: Table,
    weights: Floats | None,
    with_ridge: bool,
) -> tuple[Basis, Floats]:
    """The basis, and the training rows in it."""
    n_rows = table.n_rows
    shares = np.full(n_rows, 1 / n_rows) if weights is None else weights / weights.sum()
    matrix = np.array([np.ones(n_rows), *columns]).T
    blocks = [
        _Block(name, own, np.zeros(len(own)), np.eye(len(own)))
        for name, _, own in placed_curves(features)
    ]
    blocks += _ridge_block(features, matrix, intercept, table, shares) if with_ridge else []
    penalized = [place for block in blocks for place in block.places]
    free = np.setdiff1d(np.arange(matrix.shape[1]), penalized)
    own, X = learn_basis(matrix.T[free[1:]], n_rows, len(free) - 1, intercept)

    # Back from the free columns and then each block's, to the order of the formula.
    order = np.argsort(np.r_[free, penalized])
    null_space = own.null_space
    basis = Basis(
        center=np.concatenate([own.center, *(block.center for block in blocks)])[order],
        rotation=block_diag(own.rotation, *(block.root for block in blocks))[order],
        aliased=np.pad(own.aliased, (0, len(penalized)))[order],
        null_space=None
        if null_space is None
        else np.pad(null_space, ((0, len(penalized)), (0, 0)))[order],
        penalties=tuple(Penalty(block.name, len(block.places)) for block in blocks),
    )
    shrunk = [block.root.T @ (matrix.T[block.places] - block.center[:, None]) for block in blocks]
    return basis, np.vstack([X.T, *shrunk]).T
