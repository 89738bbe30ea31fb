"""Quantile regression with a lasso on the effects (Koenker), as a sparse linear programme."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from skmixed.core.typing import Floats, Ints

# The optimum is often a whole edge. Nudging the objective by far less than one row's weight
# picks the same end of it whatever the order of the rows and the units.
_NUDGE = 1e-3


def minimize_pinball(
    X: Floats, y: Floats, groups: Ints, n_groups: int, quantile: float, alpha: float
) -> tuple[Floats, Floats]:
    """θ and the effects that minimise Σ ρ(y − x'θ − effect) + alpha·Σ|effect|.

    The dual has only one constraint for each of them: maximise y'd over τ − 1 ≤ d ≤ τ, with
    X'd = 0 and each group's sum of d within ±alpha. They are its multipliers.
    """
    n, k = X.shape
    if not k + n_groups:
        return np.empty(0), np.empty(0)
    members = sparse.csr_array((np.ones(n), (groups, np.arange(n))))[:n_groups]
    constraints = sparse.block_array(
        [[sparse.csr_array(X.T), None], [members, -sparse.eye_array(n_groups)]], format="csc"
    )
    level = quantile + _NUDGE / np.pi * min(quantile, 1 - quantile) / n
    limit = alpha + _NUDGE / max(n_groups, 1)
    bounds = np.repeat([[level - 1, level], [-limit, limit]], [n, n_groups], axis=0)
    cost = np.r_[-y, np.zeros(n_groups)]
    result = linprog(
        cost, A_eq=constraints, b_eq=np.zeros(k + n_groups), bounds=bounds, method="highs-ipm"
    )
    if not result.success:
        raise ValueError(
            f"The linear programme failed: {result.message} Check y for extreme outliers."
        )
    multipliers = -result.eqlin.marginals
    return multipliers[:k], multipliers[k:]
