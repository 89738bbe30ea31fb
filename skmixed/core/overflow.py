"""Arithmetic that breaks down ends in an error, never in a number."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def refusing_overflow() -> Iterator[None]:
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise ValueError(
            "The computation overflowed, because these data do not determine the model. Check y "
            "and the features for extreme outliers, use fewer features or more rows, and leave "
            "any prior at 'auto'."
        ) from error
