"""Hands the checks of `skmixed.checks.maps` the numbers of a fitted field."""

import numpy as np

from skmixed.checks.maps.convergence import warn_of_no_convergence
from skmixed.checks.maps.field_range import warn_of_unresolved_range
from skmixed.checks.maps.field_variance import warn_of_stuck_variance
from skmixed.checks.maps.inflated_total import warn_of_inflated_total
from skmixed.checks.maps.missing_nugget import warn_of_missing_nugget
from skmixed.design.records import Design
from skmixed.methods.spatial.algorithms import auto
from skmixed.methods.spatial.fitting import Outcome, Settings
from skmixed.methods.spatial.full.blocks import Block, make_blocks
from skmixed.methods.spatial.full.nugget import try_nugget
from skmixed.methods.spatial.prediction.pseudo_observations import left_out_ratio
from skmixed.methods.spatial.problem import Problem

_MOST_ROWS_KRIGED = 4000  # enough to show a gross misfit, in a small part of the fit's time
# On a map that is too large to fit twice more, these patches are searched for a better model.
_PATCHES, _PATCH_SITES = 16, 200
_NEAREST_CHECKED = 8  # of each site, for the spacing: repeated visits may fill the first few


def check_outcome(outcome: Outcome, settings: Settings, scale: float) -> None:
    """`scale` is the unit of the problem's y."""
    problem, solution, field = outcome.problem, outcome.solution, outcome.field
    stuck, k, unit = problem.stuck(solution.parameters), problem.k, field.frame.unit
    if settings.family == "poisson":
        warn_of_inflated_total(left_out_ratio(problem, solution, field))
    if not problem.has_nugget and (settings.automatic or not outcome.method.pairwise):
        nugget, gain = try_nugget(problem, _blocks_to_check(problem), solution.parameters)
        warn_of_missing_nugget(scale**2 * nugget, gain)
    if stuck[k]:  # the range then means nothing
        warn_of_stuck_variance(field.covariance.variance)
    else:
        gaps = unit * problem.neighbours.gaps(_NEAREST_CHECKED)
        warn_of_unresolved_range(unit * field.covariance.length_scale, stuck[k + 1], gaps)
    if not solution.converged:
        warn_of_no_convergence(settings.algorithm, solution.n_iter)


def _blocks_to_check(problem: Problem) -> list[Block]:
    n = len(problem.points)
    if n <= auto.MOST_SITES:
        return make_blocks(problem.points, problem.neighbours.tolerance)
    starts = np.linspace(0, n - _PATCH_SITES, _PATCHES).astype(int)
    return [Block(np.arange(start, start + _PATCH_SITES), np.arange(0)) for start in starts]


def thinned(design: Design) -> Design:
    """Evenly spaced rows, few enough for a check that has to krige each."""
    kept = np.arange(0, len(design.rows), 1 + len(design.rows) // _MOST_ROWS_KRIGED)
    curves = tuple((x[kept], by[kept]) for x, by in design.curve_arguments)
    return Design(design.schema, design.rows.take(kept), design.y[kept], curves)
