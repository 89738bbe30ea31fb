"""Orthonormal coordinates for the features, so that no routine meets units or collinearity."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular, svd

from skmixed.compiled.linalg import row_products, triangular_factor
from skmixed.core.saving import saved_as
from skmixed.core.typing import Flags, Floats

# A column is aliased when the earlier ones leave less than this share of its length (as in R).
_ALIASED = 1e-7
# Cross-products square the condition number; below this share only a QR can be trusted.
_TRUSTED_FROM_CROSS_PRODUCTS = 1e-3
# A row may miss a collinearity by this many times the root mean square that counts as rounding,
# as one training row in a million could.
_LEEWAY = 1e3
# A sum has cancelled if it is below this share of its terms' sizes. Aliasing is only that exact.
_CANCELLED = 10 * _ALIASED
# Averaging leaves about this share of a contrast's largest entry where a zero is meant.
_RESIDUE = 1e-14


RIDGE = "ridge"


@saved_as("penalty")
@dataclass(frozen=True)
class Penalty:
    """Some columns of X whose coefficients are independent, with one variance."""

    name: str  # a smooth's, or RIDGE
    width: int

    @property
    def variance_name(self) -> str:
        return "ridge_variance" if self.name == RIDGE else f"smooth_variance[{self.name}]"


@saved_as("basis")
@dataclass(frozen=True)
class Basis:
    """X = ([1, features] − center) @ rotation has X'X = nI; an intercept stays as column 0.

    Every field has one row for the intercept, fitted or not, and then one for each feature.
    """

    center: Floats
    rotation: Floats
    aliased: Flags
    # A column for each aliased feature: |([1, features] − center) @ null_space| ≤ 1 in every row
    # that keeps to the training rows' collinearities. None if they have none, and in old models.
    null_space: Floats | None = None
    # The last columns of X, block by block. Only the free ones before them are orthonormal.
    penalties: tuple[Penalty, ...] = ()

    @property
    def n_free(self) -> int:
        return self.rotation.shape[1] - sum(block.width for block in self.penalties)

    @property
    def penalized(self) -> Flags:
        """Whether a penalty shrinks each of [intercept, coef]."""
        return np.asarray(self.rotation[:, self.n_free :].any(axis=1))

    def blocks(self, X: Floats) -> list[Floats]:
        """The free columns, and then those of each penalty."""
        ends = np.cumsum([self.n_free, *(block.width for block in self.penalties)])
        return np.split(X, ends[:-1], axis=1)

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

    def centered(self, columns: Iterable[Floats], n_rows: int) -> Floats:
        """[1, features] − center."""
        matrix = _with_ones(n_rows, len(self.center))
        for index, column in enumerate(columns, start=1):
            np.subtract(column, self.center[index], out=matrix[:, index])
        return matrix

    def departures(self, centered: Floats) -> Floats:
        """By how much each row breaks each collinearity: exactly 0 if only by rounding."""
        assert self.null_space is not None
        found = centered @ self.null_space
        broken = np.abs(found) > np.abs(centered[:, :1])
        suspects = np.flatnonzero(broken.any(axis=1))
        sizes = np.abs(centered[suspects]) @ np.abs(self.null_space)
        broken[suspects] &= np.abs(found[suspects]) > _CANCELLED * sizes
        return np.where(broken, found, 0.0)

    def estimable(self, contrasts: Floats) -> Flags:
        """Whether each row, over [intercept, coef] in the user's units, lies in the row space of
        the training design. Only then is its value the same whichever columns were dropped."""
        return np.count_nonzero(self._contrast_departures(contrasts), axis=1) == 0

    def estimable_part(self, contrasts: Floats) -> Floats:
        """Orthonormal combinations of the rows, which span all that is estimable among them."""
        departures = self._contrast_departures(contrasts)
        if not departures.any():
            return contrasts
        # The rank must not depend on the units of either the collinearities or the contrasts.
        departures = departures[:, departures.any(axis=0)]
        departures /= np.abs(departures).max(axis=0)
        units = np.where(departures.any(axis=1), np.abs(departures).max(axis=1), 1.0)[:, None]
        vectors, values, _ = svd(departures / units)
        combinations = vectors[:, np.sum(values > _CANCELLED) :] / units
        return np.linalg.qr(combinations)[0].T @ contrasts

    def _contrast_departures(self, contrasts: Floats) -> Floats:
        sizes = np.abs(contrasts)
        cleaned = np.where(sizes > _RESIDUE * sizes.max(axis=1, keepdims=True), contrasts, 0.0)
        if self.null_space is None:  # all that an old model knows is which columns it dropped
            return cleaned[:, self.aliased]
        return self.departures(cleaned - cleaned[:, :1] * self.center)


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


def _null_space(centered: Floats, basis: Basis, scale: Floats, rounding: Floats) -> Floats:
    """Each aliased column less its regression on the others, in units of what it may miss by."""
    aliased, rotation = np.flatnonzero(basis.aliased), basis.rotation
    varying = aliased[scale[aliased] > 0]
    vectors = np.zeros((len(scale), len(aliased)))
    if len(varying):
        X = centered @ rotation
        # X is orthonormal only up to rounding, which near-collinearity magnifies.
        slopes = rotation @ np.linalg.solve(X.T @ X, X.T @ centered[:, varying])
        slopes[np.abs(slopes) * scale[:, None] < _ALIASED * scale[varying]] = 0.0
        vectors[:, scale[aliased] > 0] = -slopes
    vectors[aliased, np.arange(len(aliased))] = 1.0
    return vectors / (_LEEWAY * np.maximum(_ALIASED * scale, rounding)[aliased])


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
        scale[index] = np.sqrt(np.einsum("i,i", centered, centered) / n_rows)
    rounding = np.maximum(16 * np.finfo(float).eps * np.abs(center), 1e-60)
    scale[scale <= rounding] = 0.0
    kept, factor = _independent_columns(matrix, scale)
    rotation = np.zeros((1 + n_columns, len(kept)))
    if kept:
        rotation[kept] = solve_triangular(factor, np.eye(len(kept))) / scale[kept, None]
    aliased = np.ones(1 + n_columns, dtype=bool)
    aliased[[0, *kept]] = False
    basis = Basis(center, rotation, aliased)
    if aliased.any():
        basis = replace(basis, null_space=_null_space(matrix, basis, scale, rounding))
    return basis, row_products(matrix, rotation, overwrite=True)
