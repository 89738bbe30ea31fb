"""Whether the classes of an ordinal y are in the order that the data show."""

from typing import Any

import numpy as np

from skmixed.core.messages import listed, warn
from skmixed.core.typing import Floats

_LEAST_ROWS = 10  # in a class, for its mean to be near normal
# In standard errors. It is high, as the rows of a group are not independent.
_LONGEST_FALL = 5.0


def warn_of_class_order(eta: Floats, y: Floats, labels: list[Any]) -> None:
    """Under the model, the mean of the fixed part η rises from each class to the next."""
    parts = [eta[y == value] for value in np.unique(y)]
    for place in range(len(parts) - 1):
        lower, upper = parts[place : place + 2]
        if min(len(lower), len(upper)) < _LEAST_ROWS or not np.ptp(eta):
            continue
        error = eta.std() * np.sqrt(1 / len(lower) + 1 / len(upper))
        if lower.mean() - upper.mean() > _LONGEST_FALL * error:
            warn(
                f"The classes are taken in the order {listed(labels, most=10)}, but the features "
                f"put {labels[place + 1]!r} below {labels[place]!r}. If the order is wrong, pass "
                "integers that rise with it: cross_val_predict numbers labels alphabetically."
            )
            return
