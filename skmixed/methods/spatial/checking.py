"""Hands the checks of `skmixed.checks.maps` the numbers of a fitted field."""

from dataclasses import replace

import numpy as np

from skmixed.checks.maps.convergence import warn_of_no_convergence
from skmixed.checks.maps.field_range import warn_of_unresolved_range
from skmixed.checks.maps.field_variance import warn_of_stuck_variance
from skmixed.checks.maps.missing_nugget import warn_of_missing_nugget
from skmixed.design.records import Design
from skmixed.methods.spatial.fitting import Outcome

_MOST_ROWS_KRIGED = 4000  # enough to show a gross misfit, in a small part of the fit's time


def check_outcome(outcome: Outcome, algorithm: str) -> None:
    if (field := outcome.field) is not None:
        k, unit = field.features.shape[1], field.frame.unit
        warn_of_missing_nugget(*outcome.nugget_trial)
        if outcome.stuck[k]:  # the range then means nothing
            warn_of_stuck_variance(field.covariance.variance)
        else:
            length_scale = unit * field.covariance.length_scale
            warn_of_unresolved_range(length_scale, outcome.stuck[k + 1], unit * outcome.gaps)
    if not outcome.solution.converged:
        warn_of_no_convergence(algorithm, outcome.solution.n_iter)


def thinned(design: Design) -> Design:
    """Evenly spaced rows, few enough for a check that has to krige each."""
    kept = np.arange(0, len(design.rows), 1 + len(design.rows) // _MOST_ROWS_KRIGED)
    return replace(design, rows=design.rows.take(kept), y=design.y[kept])
