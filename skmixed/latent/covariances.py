"""The covariances of all components as one block-diagonal matrix Σ, and its free entries.

Σ has a row for each column of each term, and then one for a path and for each penalised block,
whose nodes or coefficients count as its levels.

The parameters are the entries themselves, kept positive semidefinite by projection. A variance
of zero or a correlation of one is then reached exactly, and is left again if the score says so.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from skmixed.core.rows import Term
from skmixed.core.typing import Floats

# Λ must be invertible to give the score in Σ. A variance this small changes no other digit.
_SMALLEST_VARIANCE = 1e-30


class Root(NamedTuple):
    """Λ, with ΛΛ' = Σ. Its columns are orthogonal, so a tiny one costs no precision."""

    matrix: Floats
    inverse: Floats


class Covariances:
    def __init__(self, terms: Sequence[Term], others: Sequence[int] = ()) -> None:
        """`others` holds the number of levels of each component after the terms."""
        widths = [width for term in terms for width in term.blocks] + [1] * len(others)
        ends = np.cumsum([0, *widths])
        self._wide = [slice(end - q, end) for q, end in zip(widths, ends[1:], strict=True) if q > 1]
        owners = np.repeat(np.arange(len(widths)), np.diff(ends))  # the block of each column
        self.mask = owners[:, None] == owners
        self.a, self.b = np.nonzero(np.tril(self.mask))
        self.multiplicity = np.where(self.a == self.b, 1.0, 2.0)
        self.term_ends = np.cumsum([0, *(term.Z.shape[1] for term in terms)])
        levels = np.repeat([term.n_levels for term in terms], np.diff(self.term_ends))
        self.n_levels = np.append(levels, others)
        self.n_of_terms = len(self.a) - len(others)  # the entries that the terms have

    def __len__(self) -> int:
        return len(self.a)

    def start(self) -> Floats:
        """Uncorrelated effects that add about half a unit of variance in all."""
        return (self.a == self.b) / (2.0 * max(self.term_ends[-1], 1))

    def matrix(self, entries: Floats) -> Floats:
        matrix = np.zeros(self.mask.shape + entries.shape[1:])
        matrix[self.a, self.b] = matrix[self.b, self.a] = entries
        return matrix

    def entries(self, matrix: Floats) -> Floats:
        return matrix[self.a, self.b]

    def by_term(self, matrix: Floats) -> list[Floats]:
        ends = zip(self.term_ends[:-1], self.term_ends[1:], strict=True)
        return [matrix[start:end, start:end].copy() for start, end in ends]

    def score(self, gradient: Floats) -> Floats:
        """In the entries, from the derivative in each element of Σ on its own."""
        return self.entries(gradient + gradient.T) * self.multiplicity / 2

    def congruence(self, transform: Floats) -> Floats:
        """The matrix that takes the entries of Σ to those of T Σ T'."""
        first, second = transform[self.a], transform[self.b]
        products = first[:, self.a] * second[:, self.b] + first[:, self.b] * second[:, self.a]
        return products * self.multiplicity / 2

    def eigen(self, matrix: Floats) -> tuple[Floats, Floats]:
        """Block by block, each in rising order."""
        values, vectors = matrix.diagonal().copy(), np.eye(len(matrix))
        for block in self._wide:
            values[block], vectors[block, block] = np.linalg.eigh(matrix[block, block])
        return values, vectors

    def apply(self, function: Callable[[Floats], Floats], matrix: Floats) -> Floats:
        """A function of each block's eigenvalues."""
        values, vectors = self.eigen(matrix)
        return (vectors * function(values)) @ vectors.T

    def root(self, entries: Floats) -> Root:
        values, vectors = self.eigen(self.matrix(entries))
        lengths = np.sqrt(np.maximum(values, _SMALLEST_VARIANCE))
        return Root(vectors * lengths, (vectors / lengths).T)

    def project(self, entries: Floats) -> Floats:
        """The nearest positive semidefinite Σ, in the Frobenius norm."""
        if not self._wide:
            return np.maximum(entries, 0.0)
        return self.entries(self.apply(lambda values: np.maximum(values, 0), self.matrix(entries)))
