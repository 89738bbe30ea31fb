"""Training rows as the likelihood takes them: sorted by group, with equal rows merged."""

from typing import NamedTuple

import numpy as np

from skmixed.compiled.linalg import row_products
from skmixed.core.typing import Floats, Ints
from skmixed.families import Family
from skmixed.families.dispatch import Code
from skmixed.families.observation import ObservationModel


class Cells(NamedTuple):
    """A cell is the observations of one group that share their features and offset."""

    family_code: Code  # of the observation model
    columns: Floats  # (k, n) of X
    loadings: Floats  # (q, n) of Z
    offset: Floats
    y: Floats  # the total of the cell's observations
    sizes: Floats  # their number: rows × frequency weights × binomial trials
    groups: Ints
    starts: Ints  # (G + 1,)
    constants: Floats  # the parts of the log-likelihood that no parameter touches
    constant: float  # their sum
    tally: Floats  # (2, m) see `Family.tally`

    @property
    def observation(self) -> ObservationModel:
        return ObservationModel.coded(self.family_code)

    @property
    def family(self) -> Family:
        return self.observation.family

    def linear_predictor(self, theta: Floats) -> Floats:
        return self.offset + np.einsum("j,ji->i", theta, self.columns)

    def terms(self, eta: Floats, precision: float = 1.0) -> Floats:
        """Values, scores and weights, for one η or a stack."""
        return self.observation.terms(self.y, self.sizes, eta, precision)


def make_cells(
    family: Family,
    X: Floats,
    Z: Floats,
    offset: Floats,
    y: Floats,
    trials: Floats,
    groups: Ints,
    weights: Floats | None = None,
    link: str | None = None,
) -> Cells:
    weights = np.ones(len(y)) if weights is None else weights
    order = _order(X, offset, groups)
    ordered = [np.take(part, order, axis=-1) for part in (X.T, Z.T, offset, groups)]
    totals = [(weights * part)[order] for part in (y, trials, family.constants(y, trials))]
    opens = np.full(len(y), family.linear)  # the total of normal rows would lose their scatter
    opens[0] = True
    for column in (*ordered[0], *ordered[1], *ordered[2:]):
        opens[1:] |= column[1:] != column[:-1]
    if not opens.all():
        first = np.flatnonzero(opens)
        ordered = [np.take(part, first, axis=-1) for part in ordered]
        totals = [np.add.reduceat(part, first) for part in totals]
    columns, loadings, offset, groups = ordered
    starts = np.concatenate([[0], np.cumsum(np.bincount(groups))])
    data = (columns, loadings, offset, totals[0], totals[1], groups, starts, totals[2])
    tally = np.array(family.tally(y, weights))
    return Cells(
        ObservationModel.named(family.name, link).code, *data, float(totals[2].sum()), tally
    )


def _order(X: Floats, offset: Floats, groups: Ints) -> Ints:
    """By group, and then by a projection of the row, which brings equal rows together."""
    projection = row_products(X, np.sqrt(np.arange(2.0, X.shape[1] + 2))) + np.pi * offset
    projection -= projection.min()
    return np.argsort(groups + projection / (2 * projection.max() + 1e-300))
