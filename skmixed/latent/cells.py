"""Training rows as the likelihood takes them: sorted by group, with equal rows merged."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmixed.compiled.linalg import row_products
from skmixed.core.typing import Floats, Ints
from skmixed.families import Family
from skmixed.families.loops import Loops
from skmixed.families.observation import ObservationModel
from skmixed.latent.observations import Observations


class CellArrays(NamedTuple):
    """What kernels take of `Cells`. It holds addresses, so it never leaves its process."""

    loops: Loops
    columns: Floats
    loadings: Floats
    offset: Floats
    y: Floats
    sizes: Floats
    starts: Ints


class Cells(NamedTuple):
    """A cell is the observations of one group that share their features and offset.

    Where rows have parameters of their own, they must share those and y too. The cells are then
    the rows of `observations`, whose weights count them.
    """

    observations: Observations
    columns: Floats  # (k, n) of X
    loadings: Floats  # (q, n) of Z
    offset: Floats
    y: Floats  # the total of the cell's observations
    sizes: Floats  # their number: rows × frequency weights × binomial trials
    groups: Ints
    starts: Ints  # (G + 1,)
    constants: Floats  # the parts of the log-likelihood that no parameter touches
    constant: float  # their sum

    @property
    def observation(self) -> ObservationModel:
        """Before its parameters are estimated."""
        return self.observations.model

    @property
    def family(self) -> Family:
        return self.observation.family

    def arrays(self) -> CellArrays:
        given = self.observations
        model = replace(given.model, counts=given.weights) if given.by_row else given.model
        return CellArrays(model.loops(), *self[1:6], self.starts)

    def linear_predictor(self, theta: Floats) -> Floats:
        return self.offset + np.einsum("j,ji->i", theta, self.columns)

    def start(self, theta: Floats) -> Floats:
        """α, for about this θ."""
        as_rows = replace(self.observations, y=self.y, trials=self.sizes)
        return as_rows.start(self.linear_predictor(theta))

    def terms(self, eta: Floats, model: ObservationModel | None = None) -> Floats:
        """Values, scores and weights, for one η or a stack. `model` is that of a `Densities`."""
        return (model or self.observation).terms(self.y, self.sizes, eta)


def make_cells(given: Observations, X: Floats, Z: Floats, offset: Floats, groups: Ints) -> Cells:
    weights, own = given.weights, np.empty((len(X), 0))
    if given.by_row:
        sides = [side for side in (given.dispersion, given.zero) if side is not None]
        own = np.column_stack([given.y, given.trials, *sides])
    order = _order(
        np.hstack([X, own / (np.ptp(own, axis=0) + 1)]) if own.size else X, offset, groups
    )
    ordered = [np.take(part, order, axis=-1) for part in (X.T, Z.T, offset, groups)]
    opens = np.full(len(X), given.model.family.linear)  # a total would lose normal rows' scatter
    opens[0] = True
    for column in (*ordered[0], *ordered[1], *ordered[2:], *own[order].T):
        opens[1:] |= column[1:] != column[:-1]
    first = None if opens.all() else np.flatnonzero(opens)

    def total(values: Floats) -> Floats:
        values = (weights * values)[order]
        return values if first is None else np.add.reduceat(values, first)

    if first is not None:
        ordered = [np.take(part, first, axis=-1) for part in ordered]
    columns, loadings, offset, groups = ordered
    constants = total(given.model.constants(given.y, given.trials))
    if given.by_row:
        given = replace(given.take(order[opens]), weights=total(np.ones(len(X))))
    y, sizes = given.cells if given.by_row else (total(given.y), total(given.trials))
    starts = np.concatenate([[0], np.cumsum(np.bincount(groups))])
    data = columns, loadings, offset, y, sizes, groups, starts
    return Cells(given, *data, constants, float(constants.sum()))


def _order(X: Floats, offset: Floats, groups: Ints) -> Ints:
    """By group, and then by a projection of the row, which brings equal rows together."""
    projection = row_products(X, np.sqrt(np.arange(2.0, X.shape[1] + 2))) + np.pi * offset
    projection -= projection.min()
    return np.argsort(groups + projection / (2 * projection.max() + 1e-300))
