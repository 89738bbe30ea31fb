"""The equations of the effects with a border of penalised columns B, which every row meets.

Their coefficients are √τ·b, and b follows the terms' u in each vector of effects. With D = B√τ and
the terms' own V, eliminating u leaves the small dense matrix C = D'V⁻¹D + I. Then log|H| gains
log|C|, and V⁻¹ loses V⁻¹D C⁻¹ D'V⁻¹. The classes here have the members of those in `system.py`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack

from skmixed.core.typing import Floats, Ints
from skmixed.latent.covariances import Root
from skmixed.latent.solver.serial import SerialLayout
from skmixed.latent.solver.system import Layout, Loadings, Regression, System


class BorderedLayout(NamedTuple):
    inner: Layout | SerialLayout  # of all other components
    columns: Floats  # (M, n) B
    widths: tuple[int, ...]  # of its blocks

    def loadings(self, root: Root, shape: Floats) -> "BorderedLoadings":
        return BorderedLoadings(self, root, shape)


class BorderedLoadings(Loadings):
    """b's prior is standard normal, so the inner loadings answer for the whole prior."""

    def __init__(self, bordered: BorderedLayout, root: Root, shape: Floats) -> None:
        q = len(root.matrix) - len(bordered.widths)
        self.inner = bordered.inner.loadings(Root(root.matrix[:q, :q], root.inverse[:q, :q]), shape)
        self.layout, self.root, self.matrix = self.inner.layout, root, self.inner.matrix
        self.columns, self.roots = bordered.columns, root.matrix.diagonal()[q:]
        self.scales = np.repeat(self.roots, bordered.widths)  # √τ of each column
        self.n_effects = self.inner.n_effects + len(self.scales)
        self.border = slice(self.inner.n_effects, None)
        self._starts = np.cumsum([0, *bordered.widths[:-1]])

    def system(self, weights: Floats | None = None) -> "BorderedSystem":
        return BorderedSystem(self, weights)

    def to_effects(self, columns: Floats) -> Floats:
        out = super().to_effects(columns)
        out[:, self.border] = columns @ self.columns.T * self.scales
        return out

    def to_rows(self, vectors: Floats, out: Floats | None = None) -> Floats:
        out = super().to_rows(vectors, out)
        out += (vectors[:, self.border] * self.scales) @ self.columns
        return out

    def level_products(self, first: Floats, second: Floats) -> Floats:
        own = np.sum(first[:, self.border] * second[:, self.border], axis=0)
        return self.beside(self.inner.level_products(first, second), own)

    def variates(self, transform: Floats, effects: Floats, first: Ints, second: Ints) -> Floats:
        q, n_inner = len(self.matrix), len(first) - len(self.roots)
        inner = self.inner.variates(transform[:q, :q], effects, first[:n_inner], second[:n_inner])
        parts = (np.split(part, self._starts[1:]) for part in (effects[self.border], self.columns))
        own = np.array([b @ columns for b, columns in zip(*parts, strict=True)])
        return np.vstack([inner, transform.diagonal()[q:, None] * own])

    def whitened(self, vectors: Floats) -> Floats:
        return self.inner.whitened(vectors)

    def prior_times(self, vectors: Floats) -> Floats:
        return self.inner.prior_times(vectors)

    def shape_products(self, first: Floats, second: Floats) -> Floats:
        return self.inner.shape_products(first, second)

    def shape_variates(self, effects: Floats) -> Floats:
        return self.inner.shape_variates(effects)

    def shape_traces(self, system: System) -> Floats:
        assert isinstance(system, BorderedSystem)
        own = self.shape_products(system.white_effects, system.white_effects)
        return self.inner.shape_traces(system.inner) + np.trace(own, axis1=1, axis2=2)

    def beside(self, inner: Floats, by_column: Floats) -> Floats:
        """A matrix like Σ: `inner`, and then each block's sum over its τ."""
        return block_diag(inner, *(np.add.reduceat(by_column, self._starts) / self.roots**2))


class BorderedSystem(System):
    loadings: BorderedLoadings

    def __init__(self, loadings: BorderedLoadings, weights: Floats | None = None) -> None:
        self.loadings, self.weights, self.pattern = loadings, weights, loadings.layout.pattern
        self.inner = loadings.inner.system(weights)
        scaled = loadings.columns * loadings.scales[:, None]
        weighted = scaled if weights is None else scaled * weights
        # D on the terms: E = H⁻¹Λ'Z'WD, and the residuals D − ZΛE.
        self._effects = self.inner.solve(loadings.inner.to_effects(weighted))
        self._residuals = loadings.inner.to_rows(-self._effects, scaled)
        white = loadings.whitened(self._effects)
        regression = Regression.of(self._effects, white, self._residuals.copy(), weights)
        self._products = regression.products(regression)
        factor = np.linalg.cholesky(self._products + np.eye(len(scaled)))
        self._whiten = lapack.dtrtri(factor, lower=1)[0]  # its square is C⁻¹
        pivots = factor.diagonal() ** 2
        self._log_pivots = float(np.log(pivots).sum())
        cancelled = float(np.sum((self._products.diagonal() + 1) / pivots))
        self.rounding = self.inner.rounding + 2e-16 * cancelled

    @property
    def log_determinant(self) -> float:
        return self.inner.log_determinant + self._log_pivots

    @property
    def error(self) -> float:
        return self.inner.error

    def solve(self, vectors: Floats) -> Floats:
        u, b = vectors[:, : self.loadings.border.start], vectors[:, self.loadings.border]
        b[:] = (b - u @ self._effects.T) @ self._whiten.T @ self._whiten
        self.inner.solve(vectors)
        u -= b @ self._effects
        return vectors

    @cached_property
    def white_effects(self) -> Floats:
        """E, in coordinates in which C is the identity."""
        return self._whiten @ self._effects

    def traces(self) -> Floats:
        white = self.white_effects
        inner = self.inner.traces() - self.loadings.inner.level_products(white, white)
        # The diagonal of C⁻¹(C − I), in a form that keeps its digits however small τ is.
        own = np.sum(self._whiten * (self._whiten @ self._products), axis=0)
        return self.loadings.beside(inner, own)

    def row_variances(self) -> Floats:
        white = self._whiten @ self._residuals
        return self.inner.row_variances() + np.einsum("ji,ji->i", white, white)
