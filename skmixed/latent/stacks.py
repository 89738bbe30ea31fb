"""Small matrices, one for each group."""

import numpy as np

from skmixed.core.typing import Floats, Ints


def group_products(left: Floats, right: Floats, groups: Ints) -> Floats:
    """left'·right over the rows of each group, shaped (G, columns of left, columns of right)."""
    sums = [[np.bincount(groups, first * second) for second in right.T] for first in left.T]
    return np.ascontiguousarray(np.moveaxis(np.array(sums), 2, 0))
