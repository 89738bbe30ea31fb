"""Checks of a count or binary response."""

import numpy as np

from skmixed.core.messages import warn
from skmixed.core.typing import Floats
from skmixed.likelihood.families import BINOMIAL, GAUSSIAN

# An offset this large is almost surely an exposure whose logarithm was not taken.
_LARGEST_OFFSET = 50.0


def check_counts(family: int, y: Floats, trials: Floats, trials_col: object) -> None:
    if family == GAUSSIAN:
        return
    if n_negative := int((y < 0).sum()):
        raise ValueError(
            f"y has {n_negative} negative value(s), but this family models counts. Correct "
            "them, or use a Gaussian model."
        )
    if family != BINOMIAL:
        return
    if n_fractions := int((y != np.round(y)).sum()):
        raise ValueError(
            f"y has {n_fractions} value(s) that are not whole. A binomial y holds the number of "
            "successes, not a proportion: multiply by the trials, and name them in trials_col."
        )
    if n_above := int((y > trials).sum()):
        limit = "1, and trials_col is not set" if trials_col is None else repr(trials_col)
        raise ValueError(
            f"y has {n_above} value(s) above {limit}. Successes cannot exceed trials: give y as "
            "0 and 1, or name the column with the total number of trials in trials_col."
        )


def check_training_counts(family: int, y: Floats, trials: Floats) -> None:
    if family == GAUSSIAN:
        return
    if not y.any() or (family == BINOMIAL and (y == trials).all()):
        raise ValueError(
            "y is constant at its limit (no events, or nothing else), so no rate can be "
            "estimated. Check that the right column was passed."
        )
    if n_fractions := int((y != np.round(y)).sum()):
        warn(
            f"y has {n_fractions} value(s) that are not whole, but the Poisson models counts. "
            "For rates, pass the counts and name the log exposure in offset_col."
        )


def check_offset(family: int, offset: Floats, offset_col: object) -> None:
    if family != GAUSSIAN and len(offset) and (largest := np.abs(offset).max()) > _LARGEST_OFFSET:
        raise ValueError(
            f"The offset {offset_col!r} reaches {largest:g}, but it is added on the link scale. "
            "Pass the logarithm of the exposure."
        )
