"""The ridge: every feature has a normal prior of one variance, on a scale that is free of units.

A number's effect counts per standard deviation, and a dummy's as it is: standardising a rare dummy
would leave its coefficient almost free. Each function gives R, for coefficients R·b with
independent b.
"""

import numpy as np

from skmixed.core.typing import Floats


def root_of_number(column: Floats, shares: Floats) -> float:
    """`shares` are the rows' weights, which add up to 1. Any column of two values is a dummy."""
    low, high = column.min(), column.max()
    if high - low <= 16 * np.finfo(float).eps * abs(high):  # constant, but for rounding
        return 1 / abs(high) if high else 1.0
    if ((column == low) | (column == high)).all():
        return float(1 / (high - low))
    return float(1 / np.sqrt(shares @ (column - shares @ column) ** 2))


def root_of_factor(coding: Floats) -> Floats:
    """`coding` has a row for each level. The levels' own effects are independent, whatever the
    contrasts, so no result depends on which level is the baseline."""
    n_levels, width = coding.shape
    constant = np.ones((n_levels, int(width < n_levels)))
    to_coefficients = np.linalg.pinv(np.hstack([constant, coding]))[constant.shape[1] :]
    return np.linalg.cholesky(to_coefficients @ to_coefficients.T)
