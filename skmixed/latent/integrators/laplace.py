"""Laplace's approximation for any family, over θ, the shape and Σ together, as in glmmTMB.

At the modes û of the effects, with the observed weights W in H,

    ℓ = log p(y | û) − û'û/2 − log|H|/2.

The score is exact. It includes the change in H as the modes move, which takes one more solve.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from skmixed.core.rows import Rows
from skmixed.core.typing import Floats
from skmixed.families import Family
from skmixed.latent.covariances import Covariances
from skmixed.latent.curvature import find_curvature
from skmixed.latent.information import Metric, metric_of, working_variates
from skmixed.latent.integrators.laplace_error import misleading_columns
from skmixed.latent.integrators.modes import Mode, find_mode, posterior_means
from skmixed.latent.maximum import TermsMaximum
from skmixed.latent.optimizer import maximize, tolerance_for
from skmixed.latent.solver.pattern import find_cells, make_pattern
from skmixed.latent.solver.system import Layout, Loadings

_LEAST_ERROR = 1e-10  # squared, and relative to y


class Problem(NamedTuple):
    layout: Layout
    covariances: Covariances
    family: Family
    rows: Rows
    y: Floats
    columns: Floats  # (k, n) of X
    totals: Floats  # y and the trials, times the weights
    sizes: Floats
    tally: tuple[Floats, Floats]  # see `Family.tally`
    constant: float
    least_error: float  # times the precision, it gives even a perfect fit a maximum


class Approximation:
    """The likelihood at θ, the family's scale if it has one, and the entries of Σ."""

    def __init__(
        self, problem: Problem, parameters: Floats, near: "Approximation | None" = None
    ) -> None:
        self.problem, self.parameters, family = problem, parameters, problem.family
        k, free = len(problem.columns), len(parameters) - len(problem.covariances)
        self.theta, self.entries = parameters[:k], parameters[free:]
        self.precision, self.precision_slope = 1.0, 0.0
        if family.precision_name:
            self.precision, self.precision_slope = family.precision_at(parameters[k])
        if near and np.array_equal(near.entries, self.entries):
            self.loadings: Loadings = near.loadings
        else:
            self.loadings = Loadings(problem.layout, problem.covariances.root(self.entries))
        self.base = problem.rows.offset + self.theta @ problem.columns
        self.terms = partial(family.terms, problem.totals, problem.sizes, precision=self.precision)
        self.mode: Mode = find_mode(
            self.loadings, self.terms, self.base, near.mode if near else None
        )
        values, counts = problem.tally
        constant = problem.constant + counts @ family.normalizers(values, self.precision)[0]
        self._penalty = problem.least_error * self.precision
        constant -= self._penalty
        self.value = float(self.mode.value - self.mode.system.log_determinant / 2 + constant)
        size = float(abs(constant) + abs(self.mode.value))
        self.rounding: float = self.mode.system.rounding + 1e-15 * size

    def moved(self, parameters: Floats) -> "Approximation":
        return Approximation(self.problem, parameters, self)

    @cached_property
    def _traces(self) -> tuple[Floats, Floats]:
        return self.mode.system.traces()

    @cached_property
    def row_variances(self) -> Floats:
        """Of each row's η, given the parameters."""
        return np.einsum("ai,ai->i", self._traces[1], self.loadings.matrix)

    @cached_property
    def weight_slopes(self) -> Floats:
        problem, mode = self.problem, self.mode
        given = problem.totals, problem.sizes, mode.scores, mode.weights, self.precision
        return problem.family.weight_slopes(*given)

    @cached_property
    def _scale_slopes(self) -> Floats:
        """Of each row's log-likelihood, score and weight, for a single copy of it."""
        problem = self.problem
        given = problem.y, problem.rows.trials, self.mode.eta, self.precision
        return self.precision_slope * problem.family.precision_slopes(*given)

    @cached_property
    def score(self) -> Floats:
        problem, mode, loadings = self.problem, self.mode, self.loadings
        # The derivative of −log|H|/2 in each η, and H⁻¹Λ'Z' times it, for the modes' share.
        pull = -0.5 * self.weight_slopes * self.row_variances
        shift = mode.system.solve(loadings.to_effects(pull[None]))
        row_shift = loadings.to_rows(shift)[0]
        parts = [problem.columns @ (mode.scores + pull - mode.weights * row_shift)]
        if problem.family.precision_name:
            values, scores, weights = self._scale_slopes
            slopes = values - weights * self.row_variances / 2 + row_shift * scores
            parts.append(
                np.array(
                    [np.sum(problem.rows.weights * slopes) - self.precision_slope * self._penalty]
                )
            )
        observed = loadings.level_products(mode.effects, mode.effects + 2 * shift)
        return np.concatenate([*parts, problem.covariances.score(observed - self._traces[0]) / 2])

    @cached_property
    def metric(self) -> Metric:
        return metric_of(self.problem.covariances, self._traces[0])

    @cached_property
    def information(self) -> Floats:
        """That of the linear model for the working response; for the scale, of squared scores."""
        problem, system, effects = self.problem, self.mode.system, self.mode.effects
        moments = self.loadings.level_products(effects, effects), self._traces[0]
        given = self.loadings, problem.covariances, self.metric, effects[0]
        fixed = system.regress(problem.columns)
        variates = system.regress(working_variates(*given, *moments))
        k, size = len(self.theta), len(self.parameters)
        information, own = np.zeros((size, size)), slice(size - len(self.entries), size)
        information[:k, :k] = fixed.products(fixed)
        information[own, own] = variates.products(variates) / 2
        if problem.family.precision_name:
            # The second part bounds the step. It is also all the curvature at a scale of zero.
            reach = abs(self.parameters[k]) + 1e-100 if problem.family.signed_scale else 1.0
            squares = np.sum(problem.rows.weights * self._scale_slopes[0] ** 2)
            information[k, k] = squares + abs(self.score[k]) / reach
        return information


def _make_problem(family: Family, rows: Rows, y: Floats) -> Problem:
    cells, members = find_cells(rows.terms, len(y))
    Z = np.array([column for term in rows.terms for column in term.Z.T])
    layout, weights = Layout.of(make_pattern(rows.terms, members), cells, Z), rows.weights
    return Problem(
        layout=layout,
        covariances=Covariances(rows.terms),
        family=family,
        rows=rows,
        y=y,
        columns=np.require(rows.X.T, requirements=["C", "W"]),
        totals=weights * y,
        sizes=weights * rows.trials,
        tally=family.tally(y, weights),
        constant=float(np.sum(weights * family.constants(y, rows.trials))),
        least_error=0.0 if family.discrete else _LEAST_ERROR * weights.sum() / 2,
    )


def fit_laplace(
    family: Family,
    rows: Rows,
    y: Floats,
    theta: Floats,
    n_jobs: int | None = None,
    on_iteration: Callable[[], object] = lambda: None,
) -> TermsMaximum:
    """`theta` is where to start, such as the fit without effects."""
    problem, k, scale = _make_problem(family, rows, y), len(theta), []
    covariances = problem.covariances
    if family.precision_name:
        mean = family.link.inverse(rows.offset + theta @ problem.columns)
        scale = [family.scale_at(family.starting_precision(y, mean))]
    start = Approximation(problem, np.concatenate([theta, scale, covariances.start()]))
    state, progress = maximize(start, covariances, tolerance_for(rows.weights.sum()), on_iteration)
    curvature, mode = find_curvature(state, covariances, True, n_jobs), state.mode
    root, variance_root = curvature.root, curvature.root[k:, ~curvature.flat]
    dispersion_errors = -state.precision_slope * variance_root[0]
    columns = misleading_columns(mode, state.terms, state.weight_slopes)
    owners = np.searchsorted(covariances.term_ends, columns, side="right") - 1
    return TermsMaximum(
        log_likelihood=state.value,
        theta=state.theta,
        theta_covariance=root[:k] @ root[:k].T,
        populations=covariances.by_term(covariances.matrix(curvature.entries)),
        dispersion=float(1 / state.precision),
        variance_errors=np.vstack([variance_root[len(scale) :], dispersion_errors]),
        unidentified=curvature.unidentified,
        singular=curvature.singular,
        converged=progress.converged,
        n_iter=progress.n_iter,
        system=mode.system,
        modes=mode.effects[0],
        tilt=-mode.system.regress(problem.columns).effects,
        means=posterior_means(mode, state.terms, state.base, state.row_variances, family.pools),
        misled=tuple(np.unique(owners).tolist()),
    )
