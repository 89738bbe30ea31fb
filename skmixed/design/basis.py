"""Orthonormal coordinates for the features, so that no routine meets units or collinearity."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from skmixed.compiled.linalg import row_products, triangular_factor
from skmixed.core.saving import saved_as
from skmixed.core.typing import Flags, Floats

# A column is aliased when the earlier ones leave less than this share of its length (as in R).
_ALIASED = 1e-7
# Cross-products square the condition number; below this share only a QR can be trusted.
_TRUSTED_FROM_CROSS_PRODUCTS = 1e-3


@saved_as("basis")
@dataclass(frozen=True)
class Basis:
    """X = ([1, features] − center) @ rotation has X'X = nI; an intercept stays as column 0.

    Every field has one row for the intercept, fitted or not, and then one for each feature.
    """

    center: Floats
    rotation: Floats
    aliased: Flags

    @property
    def to_user(self) -> Floats:
        """Maps coefficients of X to [intercept, coef] in the user's units."""
        matrix = self.rotation.copy()
        matrix[0] -= self.center @ self.rotation
        return matrix

    def from_user(self, coefficients: Floats) -> Floats:
        """The inverse of `to_user`, for each column of `coefficients`."""
        centered, kept = np.array(coefficients), self.rotation.any(axis=1)
        centered[0] += self.center @ coefficients
        return np.linalg.solve(self.rotation[kept], centered[kept])

    def with_constant(self) -> "Basis":
        """For a basis without an intercept: the same with a column of ones in front."""
        return replace(self, rotation=np.column_stack([np.eye(len(self.center), 1), self.rotation]))

    def apply(self, columns: Iterable[Floats], n_rows: int) -> Floats:
        matrix = _with_ones(n_rows, len(self.center))
        for index, column in enumerate(columns, start=1):
            matrix[:, index] = column - self.center[index]
        return row_products(matrix, self.rotation, overwrite=True)


def _with_ones(n_rows: int, width: int) -> Floats:
    """Ones in the first column, and the others yet to be filled."""
    matrix = np.empty((n_rows, width), order="F")
    matrix[:, 0] = 1.0
    return matrix


def _independent_columns(matrix: Floats, scale: Floats) -> tuple[list[int], Floats]:
    """The earliest independent columns of matrix / scale, and their triangular factor."""
    kept = np.flatnonzero(scale > 0)
    gram = (matrix.T @ matrix)[np.ix_(kept, kept)] / np.outer(scale[kept], scale[kept])
    try:
        factor = np.linalg.cholesky(gram / len(matrix)).T
        if (np.diag(factor) > _TRUSTED_FROM_CROSS_PRODUCTS).all():
            return list(kept), factor
    except np.linalg.LinAlgError:
        pass
    columns = triangular_factor(matrix[:, kept] / (scale[kept] * np.sqrt(len(matrix))))
    directions, chosen = np.empty((len(columns), 0)), []
    for index, column in enumerate(columns.T):
        for _ in range(2):  # the second pass removes what rounding left of the first
            column = column - directions @ (directions.T @ column)
        if (length := np.linalg.norm(column)) > _ALIASED:
            directions = np.column_stack([directions, column / length])
            chosen.append(index)
    return list(kept[chosen]), np.triu(directions.T @ columns[:, chosen])


def learn_basis(
    columns: Iterable[Floats], n_rows: int, n_columns: int, intercept: bool
) -> tuple[Basis, Floats]:
    """The basis and the training rows in it, with one copy of the data in memory."""
    matrix = _with_ones(n_rows, 1 + n_columns)
    if intercept and not n_columns:
        return Basis(np.zeros(1), np.ones((1, 1)), np.zeros(1, dtype=bool)), matrix
    center, scale = np.zeros(1 + n_columns), np.zeros(1 + n_columns)
    scale[0] = float(intercept)
    for index, column in enumerate(columns, start=1):
        center[index] = column.mean() if intercept else 0.0
        centered = np.subtract(column, center[index], out=matrix[:, index])
        spread = np.sqrt(np.einsum("i,i", centered, centered) / n_rows)
        is_rounding = spread <= max(16 * np.finfo(float).eps * abs(center[index]), 1e-60)
        scale[index] = 0.0 if is_rounding else spread
    kept, factor = _independent_columns(matrix, scale)
    rotation = np.zeros((1 + n_columns, len(kept)))
    if kept:
        rotation[kept] = solve_triangular(factor, np.eye(len(kept))) / scale[kept, None]
    aliased = np.ones(1 + n_columns, dtype=bool)
    aliased[[0, *kept]] = False
    return Basis(center, rotation, aliased), row_products(matrix, rotation, overwrite=True)
