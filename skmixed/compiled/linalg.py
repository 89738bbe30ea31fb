"""Small dense algebra inside kernels, where a call into LAPACK costs more than the work."""

import math

import numpy as np
from scipy.linalg import lapack

from skmixed.compiled.decorators import kernel, step, summing_step
from skmixed.core.typing import Floats

_BLOCK = 256


@summing_step
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@summing_step
def cholesky(matrix: Floats, size: int) -> float:
    """Factor the leading block's lower triangle in place, and return its smallest pivot.

    Rows past `size` are carried along: a last row b' becomes (L⁻¹b)'. A pivot that rounding
    has made negative is lifted to a tiny positive one.
    """
    smallest = np.inf
    for j in range(size):
        pivot = matrix[j, j]
        for m in range(j):
            pivot -= matrix[j, m] * matrix[j, m]
        smallest = min(smallest, pivot)
        root = math.sqrt(max(pivot, 1e-15 * abs(matrix[j, j]), 1e-300))
        matrix[j, j] = root
        for i in range(j + 1, matrix.shape[0]):
            total = matrix[i, j]
            for m in range(j):
                total -= matrix[i, m] * matrix[j, m]
            matrix[i, j] = total / root
    return smallest


@step
def solve_lower(factor: Floats, vector: Floats, size: int) -> None:
    """vector ← L⁻¹ vector."""
    for i in range(size):
        total = vector[i]
        for j in range(i):
            total -= factor[i, j] * vector[j]
        vector[i] = total / factor[i, i]


@step
def solve_upper(factor: Floats, vector: Floats, size: int) -> None:
    """vector ← L'⁻¹ vector."""
    for i in range(size - 1, -1, -1):
        vector[i] /= factor[i, i]
        for j in range(i):
            vector[j] -= factor[i, j] * vector[i]


@kernel
def _combine_columns(columns: Floats, matrix: Floats, totals: Floats, out: Floats) -> None:
    """out ← matrix' @ columns, a block of rows at a time, so that `out` may be `columns`."""
    for start in range(0, columns.shape[1], _BLOCK):
        size = min(_BLOCK, columns.shape[1] - start)
        for m in range(len(out)):
            total = totals[m]
            for i in range(size):
                total[i] = 0.0
            for j in range(len(columns)):
                weight, column = matrix[j, m], columns[j, start:]
                for i in range(size if weight else 0):
                    total[i] += weight * column[i]
        for m in range(len(out)):
            total, column = totals[m], out[m, start:]
            for i in range(size):
                column[i] = total[i]


def row_products(rows: Floats, right: Floats, *, overwrite: bool = False) -> Floats:
    """rows @ right, with each row's rounding independent of the other rows, unlike BLAS.

    Rows are best stored column by column, as the result is.
    """
    columns = np.ascontiguousarray(rows.T)
    matrix = np.array(right[:, None] if right.ndim == 1 else right, dtype=float, order="C")
    width = matrix.shape[1]
    out = columns[:width] if overwrite and width <= len(columns) else np.empty((width, len(rows)))
    _combine_columns(columns, matrix, np.empty((width, _BLOCK)), out)
    return out[0] if right.ndim == 1 else out.T


def quadratic_forms(rows: Floats, covariance: Floats) -> Floats:
    """x'Cx for each row x."""
    root = covariance_root(covariance)
    return row_products(row_products(rows, root) ** 2, np.ones(len(root)))


def covariance_root(covariance: Floats) -> Floats:
    """R with R R' = covariance, for one matrix or a stack; singular ones are fine."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]


def symmetric_root(covariance: Floats) -> Floats:
    """The symmetric R with R R = covariance."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def triangular_factor(matrix: Floats) -> Floats:
    """Upper triangular R with R'R = matrix'·matrix, without forming that product."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def inverse_from_factor(factor: Floats) -> Floats:
    """The inverse of L L', from a lower Cholesky factor whose upper part may hold anything."""
    lower = np.tril(lapack.dpotri(factor, lower=True)[0])
    return lower + np.tril(lower, -1).T


def at_least(covariance: Floats, floor: Floats) -> Floats:
    """`covariance`, raised to `floor` in the directions in which it falls short."""
    root = covariance_root(covariance)
    whiten = np.linalg.pinv(root)
    ratios, directions = np.linalg.eigh(whiten @ floor @ whiten.T)
    return root @ (directions * np.maximum(ratios, 1.0)) @ (root @ directions).T
