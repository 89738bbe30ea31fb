"""`sample_weight`, which says how many times each row counts."""

from numbers import Real
from typing import Any

import numpy as np

from skmixed.core.messages import warn
from skmixed.core.typing import Floats
from skmixed.design.numbers import read_numbers
from skmixed.design.table import read_vector

# At this mean weight, standard errors are twice those of the rows unweighted.
_SMALL_MEAN = 0.25


def read_weights(sample_weight: Any, n_rows: int) -> Floats:
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    weights = read_numbers(read_vector(sample_weight, "sample_weight", n_rows), "sample_weight")
    if n_negative := int((weights < 0).sum()):
        raise ValueError(
            f"sample_weight has {n_negative} negative value(s). A weight says how many times its "
            "row counts: give 0 or more."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero in every row. Give some rows a positive weight.")
    return weights


def check_total(weights: Floats, n_coefficients: int) -> None:
    """Weights that were scaled to add up to 1 are the usual cause. These are all positive."""
    total, n_rows = float(weights.sum()), len(weights)
    cause = (
        f"sample_weight adds up to {total:.4g} over {n_rows:,} rows. Weights are frequencies, so "
        f"the data count as {total:.4g} row(s)"
    )
    remedy = "If only their ratios matter, divide them by their mean."
    if total < n_coefficients + 1 <= n_rows:  # too few rows are warned of elsewhere
        raise ValueError(
            f"{cause}, which leaves nothing to estimate a variance from beside {n_coefficients} "
            f"coefficient(s). {remedy}"
        )
    if total <= _SMALL_MEAN * n_rows:
        warn(f"{cause}: errors are wide, and the groups' variances shrink towards zero. {remedy}")
