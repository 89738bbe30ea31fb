"""Small dense algebra inside kernels, where a call into LAPACK costs more than the work."""

import math

import numpy as np
from scipy.linalg import lapack

from skmixed._compile import kernel, step, summing_step
from skmixed._typing import Floats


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
def _multiply_rows(rows: Floats, matrix: Floats, out: Floats) -> None:
    product = np.empty(matrix.shape[1])
    for i in range(rows.shape[0]):
        for m in range(matrix.shape[1]):
            product[m] = 0.0
        for j in range(matrix.shape[0]):
            value = rows[i, j]
            for m in range(matrix.shape[1]):
                product[m] += value * matrix[j, m]
        for m in range(matrix.shape[1]):
            out[i, m] = product[m]


def row_products(rows: Floats, right: Floats, *, overwrite: bool = False) -> Floats:
    """rows @ right, with each row's rounding independent of the other rows, unlike BLAS."""
    rows = np.ascontiguousarray(rows)
    matrix = np.array(right[:, None] if right.ndim == 1 else right, dtype=float, order="C")
    in_place = overwrite and matrix.shape[1] == rows.shape[1]
    out = rows if in_place else np.empty((len(rows), matrix.shape[1]))
    _multiply_rows(rows, matrix, out)
    return out[:, 0] if right.ndim == 1 else out


def covariance_root(covariance: Floats) -> Floats:
    """R with R R' = covariance, for one matrix or a stack; singular ones are fine."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]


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
