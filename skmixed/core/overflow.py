"""Arithmetic that breaks down ends in an error, never in a number."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


class Unsolved(np.linalg.LinAlgError):
    """A search may step back from it, as from any such error. Its message is for the user."""


@contextmanager
def refusing_overflow() -> Iterator[None]:
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except Unsolved as error:
        raise ValueError(str(error)) from error
    except (FloatingPointError, OverflowError, np.linalg.LinAlgError) as error:
        raise ValueError(
            "The computation overflowed, because these data do not determine the model. Check y "
            "and the features for extreme outliers, use fewer features or more rows, and leave "
            "any prior at 'auto'."
        ) from error
