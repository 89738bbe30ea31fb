"""The joint normal of the coefficients and the effects, given the sites. Linear in the rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from skmixed.compiled.by_group import BLOCK, add_group_values, sums_by_group, weighted_products
from skmixed.core.rows import Term
from skmixed.core.sites import Sites
from skmixed.core.typing import Floats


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
        self.X = np.asfortranarray(X)
        self.Z = np.asfortranarray(term.Z)
        self.prior = (precision, linear)
        self.groups, self.n_groups = term.levels.astype(np.uint32), term.n_levels

    def _sums(self, columns: Floats, weights: Floats) -> Floats:
        """Σ weight·z·column' for each group."""
        if not self.n_groups:
            return np.zeros((self.Z.shape[1], columns.shape[1], 0))
        sums = [sums_by_group(columns, weights * z, self.groups, self.n_groups) for z in self.Z.T]
        return np.stack(sums) if len(sums) > 1 else sums[0][None]

    def _add(self, columns: Floats, values: Floats, rows: slice = slice(None)) -> Floats:
        if self.n_groups:
            add_group_values(columns, self.Z[rows], self.groups[rows], values)
        return columns

    def _adjusted(self, tilt: Floats) -> Iterator[tuple[slice, Floats]]:
        """x + tilt'z, a block of rows at a time."""
        for start in range(0, len(self.X), BLOCK):
            rows = slice(start, start + BLOCK)
            yield rows, self._add(self.X[rows].copy(order="F"), tilt, rows)

    def solve(self, sites: Sites, precision: Floats, linear: Floats) -> Normal:
        """The effects' normal factor has shapes (q, q, G) and (q, G)."""
        X, Z = self.X, self.Z
        information = self._sums(Z, sites.precision) + precision
        conditional = 1 / information if len(information) == 1 else np.linalg.inv(information.T).T
        tilt = np.einsum("abg,bkg->akg", -conditional, self._sums(X, sites.precision), order="C")
        # As sums of squares of x + tilt'z, so that nothing cancels when the groups differ greatly.
        system = self.prior[0].copy()
        for a, b in np.ndindex(precision.shape[:2]):
            system += weighted_products(tilt[a].T, precision[a, b], tilt[b].T)
        right = self.prior[1] + np.sum(tilt @ linear[..., None], axis=(0, 2))
        for rows, adjusted in self._adjusted(tilt):
            system += (adjusted.T * sites.precision[rows]) @ adjusted
            right += sites.linear[rows] @ adjusted
        root = _inverse_root(system)
        theta = root @ (root.T @ right)

        pull = self._sums(Z[:, :1], sites.linear)[:, 0] + linear  # column 0 of Z is all ones
        at_zero, spread = np.einsum("abg,bg->ag", conditional, pull), root.T @ tilt
        fitted = self._add(np.zeros((len(X), 1)), at_zero[:, None])[:, 0]
        variances = np.einsum("ia,ia->i", Z, self._add(np.zeros_like(Z), conditional))
        for rows, adjusted in self._adjusted(tilt):
            errors = root.T @ adjusted.T
            fitted[rows] += adjusted @ theta
            variances[rows] += np.einsum("ki,ki->i", errors, errors)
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
