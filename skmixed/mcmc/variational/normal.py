"""The joint normal of the coefficients and the effects, given the sites. Linear in the rows."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from skmixed.compiled.by_group import BLOCK, add_group_values, sums_by_group, weighted_products
from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.mcmc.variational.sites import Sites


class Normal(NamedTuple):
    theta: Floats  # (k,)
    root: Floats  # (k, k) R R' is θ's covariance
    effects: Floats  # (G, q)
    tilt: Floats  # (G, q, k) how the effects' means move with θ
    conditional: Floats  # (G, q, q) their covariances given θ
    covariances: Floats  # (G, q, q) and with θ uncertain
    fitted: Floats  # (n,)
    variances: Floats  # (n,) of the fitted values


class NormalSolver:
    """Eliminates the effects group by group, which leaves a dense system for θ.

    Inside, the group is the last axis, so that NumPy's loops are long.
    """

    def __init__(self, X: Floats, term: Term, precision: Floats, linear: Floats) -> None:
        """`precision` and `linear` are of θ's normal prior."""
        self.X, self.Z, self.prior = (
            np.asfortranarray(X),
            np.asfortranarray(term.Z),
            (precision, linear),
        )
        self.groups, self.n_groups = term.levels.astype(np.uint32), term.n_levels
        self._adjusted = np.empty_like(self.X)

    def _sums(self, columns: Floats, weights: Floats) -> Floats:
        """Σ weight·z·column' for each group."""
        if not self.n_groups:
            return np.zeros((self.Z.shape[1], columns.shape[1], 0))
        return np.array(
            [sums_by_group(columns, weights * z, self.groups, self.n_groups) for z in self.Z.T]
        )

    def _add(self, columns: Floats, values: Floats) -> Floats:
        if self.n_groups:
            add_group_values(columns, self.Z, self.groups, values)
        return columns

    def solve(self, rows: Sites, precision: Floats, linear: Floats) -> Normal:
        """The effects' normal factor has shapes (q, q, G) and (q, G)."""
        X, Z, adjusted = self.X, self.Z, self._adjusted
        information = self._sums(Z, rows.precision) + precision
        conditional = 1 / information if len(information) == 1 else np.linalg.inv(information.T).T
        tilt = np.einsum("abg,bkg->akg", -conditional, self._sums(X, rows.precision))
        # As sums of squares of x + tilt'z, so that nothing cancels when the groups differ greatly.
        adjusted[:] = X
        self._add(adjusted, tilt)
        pulled = np.einsum("abg,bkg->akg", precision, tilt)
        system = weighted_products(adjusted, rows.precision, adjusted) + self.prior[0]
        system += np.sum(tilt @ pulled.swapaxes(1, 2), axis=0)
        right = rows.linear @ adjusted + np.einsum("akg,ag->k", tilt, linear) + self.prior[1]
        root = _inverse_root(system)
        theta = root @ (root.T @ right)

        pull = self._sums(rows.linear[:, None], np.ones(len(X)))[:, 0] + linear
        at_zero, spread = np.einsum("abg,bg->ag", conditional, pull), root.T @ tilt
        fitted = self._add((adjusted @ theta)[:, None], at_zero[:, None])[:, 0]
        variances = np.einsum("ia,ia->i", Z, self._add(np.zeros_like(Z), conditional))
        for start in range(0, len(X), BLOCK):
            errors = root.T @ adjusted[start : start + BLOCK].T
            variances[start : start + BLOCK] += np.einsum("ki,ki->i", errors, errors)
        return Normal(
            theta,
            root,
            (at_zero + theta @ tilt).T,
            np.moveaxis(tilt, 2, 0),
            conditional.T,
            (conditional + np.einsum("akg,bkg->abg", spread, spread)).T,
            fitted,
            variances,
        )


def _inverse_root(system: Floats) -> Floats:
    if not len(system):
        return system
    system[np.diag_indices(len(system))] *= 1 + 1e-13
    factor = cholesky(system, check_finite=False)
    return np.asarray(solve_triangular(factor, np.eye(len(system)), check_finite=False))
