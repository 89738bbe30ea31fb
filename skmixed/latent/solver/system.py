"""The equations of the effects, factored at one set of covariances and weights.

The effects are Λu with u standard normal, and H = Λ'Z'WZΛ + I is the precision of u. Then
V = W⁻¹ + ZΛΛ'Z' has log|V| = log|H| − log|W|, and V⁻¹ = W − WZΛ H⁻¹ Λ'Z'W.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skmixed.core.typing import Floats, Ints
from skmixed.latent.covariances import Root
from skmixed.latent.solver import kernels
from skmixed.latent.solver.pattern import Pattern

_SLACK_ERRORS = 2.0  # of log|H|, and so four of the log-likelihood


class Layout(NamedTuple):
    """The random part of the model."""

    pattern: Pattern
    cells: Ints  # (n,) of each row
    Z: Floats  # (Q, n) the columns of all terms
    places: Ints  # (Q, n) of the effects that they multiply
    solver: "type[System]"

    @classmethod
    def of(
        cls, pattern: Pattern, cells: Ints, Z: Floats, solver: "type[System] | None" = None
    ) -> "Layout":
        return cls(pattern, cells, Z, pattern.effects.take(cells, axis=1), solver or System)

    def loadings(self, root: Root, shape: Floats) -> "Loadings":
        """`shape` holds the priors' parameters beside Σ, of which terms have none."""
        return Loadings(self, root)


class Loadings:
    """ZΛ, which takes u to the rows. Vectors come in stacks: (w, n) over the rows, and (w, N)
    over the effects, in the order of elimination."""

    def __init__(self, layout: Layout, root: Root) -> None:
        self.layout, self.root, self.matrix = layout, root, root.matrix.T @ layout.Z
        self.n_effects = len(layout.pattern.places)

    def system(self, weights: Floats | None = None) -> "System":
        return self.layout.solver(self, weights)

    def to_effects(self, columns: Floats) -> Floats:
        """Λ'Z' times each column."""
        out = np.zeros((len(columns), self.n_effects))
        kernels.add_to_effects(self.layout.places, self.matrix, columns, out)
        return out

    def to_rows(self, vectors: Floats, out: Floats | None = None) -> Floats:
        """ZΛ times each vector, added to `out` if that is given."""
        out = np.zeros((len(vectors), len(self.layout.cells))) if out is None else out
        kernels.add_to_rows(self.layout.places, self.matrix, vectors, out)
        return out

    def level_products(self, first: Floats, second: Floats) -> Floats:
        """Σ a b' over the levels and the stack, (Q, Q), for a = Λ'⁻¹first and b = Λ'⁻¹second.

        Where u = H⁻¹Λ'Z'Wr, this a is Z'V⁻¹r. Only the diagonal blocks mean anything.
        """
        pattern, total, start = self.layout.pattern, np.zeros(self.root.matrix.shape), 0
        left = pattern.by_term(first)
        for a, b in zip(left, left if second is first else pattern.by_term(second), strict=True):
            own = slice(start, start := start + (q := a.shape[2]))
            total[own, own] = a.reshape(-1, q).T @ b.reshape(-1, q)
        return self.root.inverse.T @ total @ self.root.inverse

    def variates(self, transform: Floats, effects: Floats, first: Ints, second: Ints) -> Floats:
        """Z E a for each entry (first, second) of Σ, where E marks that entry and its mirror image,
        and a level's a is `transform` times its part of `effects`, (N,)."""
        a, Z = transform @ effects.take(self.layout.places), self.layout.Z
        variates = np.empty((len(first), len(self.layout.cells)))
        for variate, row, column in zip(variates, first, second, strict=True):
            np.multiply(Z[row], a[column], out=variate)
            if row != column:
                variate += Z[column] * a[row]
        return variates

    # u's prior has the precision P = B'B, with the derivative P' in each of its shapes. Here P = I.

    def whitened(self, vectors: Floats) -> Floats:
        """B times each vector."""
        return vectors

    def prior_times(self, vectors: Floats) -> Floats:
        return vectors

    def add_prior(self, store: Floats, diagonal: Ints) -> float:
        """Adds P to the stored matrix, and returns log|P|."""
        store[diagonal] += 1.0
        return 0.0

    def shape_products(self, first: Floats, second: Floats) -> Floats:
        """first·P'·second for each shape and each pair of vectors."""
        return np.empty((0, len(first), len(second)))

    def shape_variates(self, effects: Floats) -> Floats:
        """−ZΛP⁻¹P'u for each shape, which is the change of V times V⁻¹r."""
        return np.empty((0, len(self.layout.cells)))

    def shape_traces(self, system: "System") -> Floats:
        """The derivative of log|V| in each shape."""
        return np.empty(0)


class System:
    """H by its exact factor. `iterative.py` has the same members for larger problems."""

    def __init__(self, loadings: Loadings, weights: Floats | None = None) -> None:
        """Raises LinAlgError if rounding or overflow leaves H indefinite."""
        self.loadings, self.weights, self.pattern = loadings, weights, loadings.layout.pattern
        pattern, n_dense = self.pattern, self.pattern.n_dense
        self._store = store = np.zeros(pattern.n_stored)
        weights = np.ones(len(loadings.layout.cells)) if weights is None else weights
        kernels.assemble(loadings.layout.cells, pattern.slots, loadings.matrix, weights, store)
        dense_diagonal = len(pattern.rows) + (n_dense + 1) * np.arange(n_dense)
        diagonal = np.concatenate([pattern.starts[:-1], dense_diagonal])
        log_prior, before = loadings.add_prior(store, diagonal), store[diagonal]
        failed, pivots = not self._factor(store), store[diagonal]
        pivots[pattern.n_sparse :] **= 2
        if failed or not 0 < pivots.min(initial=1.0) <= pivots.max(initial=1.0) < np.inf:
            raise np.linalg.LinAlgError("The precision of the effects is not positive definite.")
        self._log_pivots = float(np.log(pivots).sum()) - log_prior
        # Of the log-determinant, from what cancelled in each pivot.
        self.rounding = 2e-16 * float((before / pivots).sum())

    def _factor(self, store: Floats) -> bool:
        """In place. False if LAPACK meets a pivot that is not positive."""
        pattern, n_dense = self.pattern, self.pattern.n_dense
        kernels.eliminate(pattern.starts, pattern.rows, n_dense, store)
        return not (n_dense and lapack.dpotrf(self._dense(store), 1, clean=0, overwrite_a=1)[1])

    @property
    def log_determinant(self) -> float:
        """log|H|, less that of the prior's precision."""
        return self._log_pivots

    @property
    def error(self) -> float:
        """The standard error of `log_determinant`, where that is an estimate."""
        return 0.0

    @property
    def slack(self) -> float:
        """See `State.slack`. Estimated traces are not quite the slopes of an estimated log|H|."""
        return _SLACK_ERRORS * self.error

    def sharpened(self) -> "System":
        """The same equations, with more work spent on whatever is estimated."""
        return self

    def _dense(self, store: Floats) -> Floats:
        return store[len(self.pattern.rows) :].reshape(2 * (self.pattern.n_dense,)).T

    def solve(self, vectors: Floats) -> Floats:
        """H⁻¹ times each of the vectors, which are in C order and are overwritten."""
        pattern = self.pattern
        kernels.substitute(pattern.starts, pattern.rows, self._store, True, vectors)
        self._solve_remainder(vectors)
        kernels.substitute(pattern.starts, pattern.rows, self._store, False, vectors)
        return vectors

    def _solve_remainder(self, vectors: Floats) -> None:
        pattern = self.pattern
        if pattern.n_dense and len(vectors):
            tail = vectors[:, pattern.n_sparse : len(pattern.places)].T
            tail[:] = lapack.dpotrs(self._dense(self._store), tail, 1)[0]

    def regress(self, columns: Floats) -> "Regression":
        """Each of the columns on the effects."""
        work = columns.copy() if self.weights is None else columns * self.weights
        effects = self.solve(self.loadings.to_effects(work))
        if self.weights is not None:
            work[:] = columns
        residuals = self.loadings.to_rows(-effects, work)
        return Regression.of(effects, self.loadings.whitened(effects), residuals, self.weights)

    @cached_property
    def inverse(self) -> Floats:
        """The entries of H⁻¹ that the pattern has room for."""
        return self._inverse_of_factor

    @cached_property
    def _inverse_of_factor(self) -> Floats:
        pattern, inverse = self.pattern, np.zeros(len(self._store))
        if pattern.n_dense:
            inverse[len(pattern.rows) :] = self._store[len(pattern.rows) :]
            lapack.dpotri(self._dense(inverse), 1, overwrite_c=1)
        kernels.invert(pattern.starts, pattern.rows, pattern.n_dense, self._store, inverse)
        return inverse

    def _times_rows(self, inverse: Floats) -> Floats:
        """H⁻¹Λ'z among each row's effects, (Q, n)."""
        cells, matrix = self.loadings.layout.cells, self.loadings.matrix
        products = np.zeros(matrix.shape)
        kernels.multiply_rows(cells, self.pattern.slots, matrix, inverse, products)
        return products

    @cached_property
    def _row_products(self) -> Floats:
        return self._times_rows(self._inverse_of_factor)

    def traces(self) -> Floats:
        """The derivative of log|H| in ΛΛ', which is Z'V⁻¹Z summed over the levels."""
        Z = self.loadings.layout.Z
        weighted = Z if self.weights is None else Z * self.weights
        return weighted @ self._row_products.T @ self.loadings.root.inverse

    def row_variances(self) -> Floats:
        """Of each row's η, given the parameters."""
        return np.einsum("ai,ai->i", self._row_products, self.loadings.matrix)


class Regression(NamedTuple):
    effects: Floats  # (w, N) u
    whitened: Floats  # the same, times B
    residuals: Floats  # (w, n) times √|W|
    signs: Floats | None = None  # of W, if a row's log density is convex in its η

    @classmethod
    def of(
        cls, effects: Floats, whitened: Floats, residuals: Floats, weights: Floats | None
    ) -> "Regression":
        """It scales `residuals` in place."""
        if weights is None:
            return cls(effects, whitened, residuals)
        residuals *= np.sqrt(np.abs(weights))
        return cls(effects, whitened, residuals, np.sign(weights) if weights.min() < 0 else None)

    def products(self, other: "Regression") -> Floats:
        """A'V⁻¹B, as sums of products of residuals, in which nothing large cancels."""
        signed = self.residuals if self.signs is None else self.residuals * self.signs
        return signed @ other.residuals.T + self.whitened @ other.whitened.T
