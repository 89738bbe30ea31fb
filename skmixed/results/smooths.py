"""The effective degrees of freedom of penalised terms, and the test that a smooth is zero."""

import numpy as np

from skmixed.core.typing import Floats, Ints
from skmixed.design.basis import RIDGE
from skmixed.design.penalties import placed_curves
from skmixed.design.records import Design
from skmixed.latent.maximum import Penalized
from skmixed.prediction.latent import Coefficients
from skmixed.results.hypotheses import wald_test
from skmixed.results.records import PenalizedTerm

# The test's rank is its degrees of freedom rounded up, unless they exceed a whole number by less
# than this (Wood 2013, section 2.2).
_ROUNDED_DOWN = 0.05


def penalized_terms(
    design: Design, coefficients: Coefficients, errors: Floats, penalized: Penalized
) -> tuple[PenalizedTerm, ...]:
    """`errors` are those of the coefficients' covariance; see `satterthwaite`."""
    basis = design.schema.basis
    if not basis.penalties:
        return ()
    _, *freedoms = basis.blocks(np.array(penalized[1:]))
    terms = []
    for curve, own in zip(placed_curves(design.schema.fixed.features), freedoms, strict=False):
        free = curve.free[~basis.aliased[curve.free]]
        edf, test_freedom = own.sum(axis=1) + len(free)
        rank = int(np.ceil(test_freedom - _ROUNDED_DOWN))
        contrasts = _least_shrunk(design, np.r_[free, curve.penalized], coefficients, rank)
        test = wald_test(contrasts, coefficients, errors) if rank else (0,)
        terms.append(PenalizedTerm(curve.name, float(edf), *test))
    if basis.penalties[-1].name == RIDGE:
        terms.append(PenalizedTerm(RIDGE, float(freedoms[-1][0].sum())))
    return tuple(terms)


def _least_shrunk(design: Design, places: Ints, coefficients: Coefficients, rank: int) -> Floats:
    """The contrasts of θ along which the curve's values at the rows are most uncertain.

    The penalty has flattened the other directions, whose tests would only dilute these (Wood 2013).
    """
    basis, rows = design.schema.basis, design.rows
    columns = rows.X @ basis.from_user(np.eye(len(basis.center))[:, places])
    root = np.linalg.qr(np.sqrt(rows.weights)[:, None] * columns, mode="r")
    contrasts = root @ basis.to_user[places]
    directions = np.linalg.eigh(contrasts @ coefficients.covariance @ contrasts.T)[1]
    return directions[:, ::-1][:, :rank].T @ contrasts
