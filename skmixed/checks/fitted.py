"""The check that every fit with intervals passes through."""

from dataclasses import replace
from functools import partial

from skmixed.checks.intervals import check_intervals, training_sample
from skmixed.design.records import Design
from skmixed.results.records import Deferred, Fit


def with_check(design: Design, fit: Fit) -> Fit:
    """The fit, with a check of its intervals that runs when it is first needed.

    A map has none: its rows fall into no independent groups, by which to judge a miss.
    """
    if design.rows.coords.shape[1]:
        return fit
    return replace(fit, check=Deferred(partial(check_intervals, fit, training_sample(design))))
