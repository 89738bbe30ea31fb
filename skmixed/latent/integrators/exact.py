"""The Gaussian likelihood, full or restricted, with θ and σ² at their best for each Σ/σ².

With M = X'V⁻¹X, the residual sum of squares S under V⁻¹, and ν = n, or n − k for REML,

    −2ℓ = log|H| + ν (1 + log(2π S/ν)) + log|M| for REML.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.latent.covariances import Covariances
from skmixed.latent.curvature import find_curvature, well_determined
from skmixed.latent.information import Metric, metric_of, working_variates
from skmixed.latent.maximum import UNPENALIZED, Maximum, Penalized, SolvedEffects
from skmixed.latent.model import LatentModel
from skmixed.latent.optimizer import Peak, State, maximize, tolerance_for
from skmixed.latent.penalized import Joint, starting_variances
from skmixed.latent.restarts import Evidence, highest_peak, solved_evidence
from skmixed.latent.solver.border import BorderedLayout, BorderedSystem, with_border
from skmixed.latent.solver.compression import compress
from skmixed.latent.solver.pattern import find_cells, make_pattern
from skmixed.latent.solver.system import Layout

# This share of y's sum of squares counts as error, so that even a perfect fit has a maximum.
_LEAST_ERROR = 1e-13


class Problem(NamedTuple):
    layout: Layout | BorderedLayout
    covariances: Covariances
    columns: Floats  # (k + 1, n) X and y, compressed
    within: Floats
    freedom: float  # ν
    reml: bool


class Profile(State):
    """The likelihood at one Σ/σ²."""

    def __init__(self, problem: Problem, parameters: Floats) -> None:
        self.problem, self.parameters = problem, parameters
        self.system = problem.layout.loadings(problem.covariances.root(parameters)).system()
        self.regression = self.system.regress(problem.columns)
        factor = np.linalg.cholesky(self.regression.products(self.regression) + problem.within)
        # Its rows turn [X y] into columns that are orthonormal under V⁻¹; the last is r/√S.
        self.whiten = lapack.dtrtri(factor, lower=1)[0]
        pivots, freedom = factor.diagonal(), problem.freedom
        self.theta = -self.whiten[-1, :-1] * pivots[-1]
        self.variance = pivots[-1] ** 2 / freedom
        deviance = self.system.log_determinant + freedom * (1 + np.log(2 * np.pi * self.variance))
        self.value = -deviance / 2 - problem.reml * np.log(pivots[:-1]).sum()
        cancelled = factor[-1] @ factor[-1] / pivots[-1] ** 2
        self.rounding = self.system.rounding + 1e-15 * (abs(deviance) + freedom * cancelled)

    def moved(self, parameters: Floats) -> Self:
        return type(self)(self.problem, parameters)

    @cached_property
    def _effects(self) -> Floats:
        """u for each of the orthonormal columns, (k + 1, N)."""
        return self.whiten @ self.regression.effects

    @cached_property
    def moments(self) -> tuple[Floats, Floats, Floats]:
        """Σ a a'/σ², its expectation, and that expectation were θ known."""
        products, own = self.system.loadings.level_products, self._effects[-1:]
        expected = traces = self.system.traces()
        if self.problem.reml:
            expected = traces - products(fixed := self._effects[:-1], fixed)
        return self.problem.freedom * products(own, own), expected, traces

    @cached_property
    def score(self) -> Floats:
        return self.problem.covariances.score(self.moments[0] - self.moments[1]) / 2

    @cached_property
    def metric(self) -> Metric:
        return metric_of(self.problem.covariances, self.moments[2])

    @cached_property
    def information(self) -> Floats:
        effects = np.sqrt(self.problem.freedom) * self._effects[-1]
        given = self.system.loadings, self.problem.covariances, self.metric, effects
        variates = self.system.regress(working_variates(*given, *self.moments[:2]))
        explained = self.whiten @ self.regression.products(variates)  # by θ and by σ²
        return (variates.products(variates) - explained.T @ explained) / 2

    @cached_property
    def modes(self) -> Floats:
        return np.append(-self.theta, 1.0) @ self.regression.effects

    def evidence(self) -> list[Evidence]:
        """In units of σ."""
        row = np.sqrt(self.problem.freedom) * self.whiten[-1]
        u, scores = row @ self.regression.effects, row @ self.regression.residuals
        given = self.system.loadings, self.problem.covariances
        return solved_evidence(*given, u, scores, np.ones(len(scores)))


def _make_problem(model: LatentModel, reml: bool) -> Problem:
    weights, k = model.observations.weights, model.X.shape[1]
    cells, members = find_cells(model.terms, len(weights))
    pattern, total = make_pattern(model.terms, members), float(weights.sum())
    border = [column for block in model.penalized for column in block.T]
    data = [*border, *model.X.T, model.observations.y - model.offset]
    found = compress(cells, len(members), model.term_columns(), data, weights)
    squares = found.within[-1, -1] + found.columns[-1] @ found.columns[-1]
    found.within[-1, -1] += _LEAST_ERROR * max(squares, total)
    if model.penalized:  # a row that touches no term still touches the border
        found = found.as_rows()
    own, columns = slice(len(border), None), found.columns
    layout = with_border(
        Layout.of(pattern, found.cells, found.Z), columns[: len(border)], model.widths
    )
    freedom = max(total - reml * k, min(total, 1.0))
    return Problem(layout, model.covariances(), columns[own], found.within[own, own], freedom, reml)


def _highest_peak(problem: Problem, on_iteration: Callable[[], object]) -> Peak[Profile]:
    covariances, layout, start = problem.covariances, problem.layout, problem.covariances.start()
    if isinstance(layout, BorderedLayout):
        weights = np.ones(layout.columns.shape[1])
        start[covariances.n_of_terms :] = starting_variances(layout.columns, weights, layout.widths)

    def climb(entries: Floats) -> Peak[Profile]:
        tolerance = tolerance_for(problem.freedom)
        return maximize(Profile(problem, entries), covariances, tolerance, on_iteration)

    def describe(peak: Peak[Profile]) -> tuple[float, Floats, list[Evidence]]:
        return peak.state.value, peak.state.parameters, peak.state.evidence()

    return highest_peak(climb(start), covariances, climb, describe)


class _Coefficients(NamedTuple):
    theta: Floats
    inverse: Floats  # their covariance over σ²
    effects: SolvedEffects
    penalized: Penalized


def _coefficients(state: Profile, variances: Floats) -> _Coefficients:
    """`variances` are the penalised blocks' own."""
    system, variance = state.system, state.variance
    if not isinstance(system, BorderedSystem):
        root, tilt = state.whiten[:-1, :-1], -state.regression.effects[:-1]
        effects = SolvedEffects(system, state.modes, tilt, unit_variance=variance)
        return _Coefficients(state.theta, root.T @ root, effects, UNPENALIZED)
    joint = Joint.of(state.problem.columns[:-1], system.loadings)
    regression, inverse = joint.posterior(system.inner)
    u, b = np.split(state.modes, [system.loadings.border.start])
    tilt = -regression.effects / joint.scales[:, None]
    return _Coefficients(
        joint.scales * np.r_[state.theta, b],
        inverse * np.outer(joint.scales, joint.scales),
        SolvedEffects(system.inner, u, tilt, unit_variance=variance),
        joint.summary(inverse, variances),
    )


def _inverse_slopes(found: _Coefficients, covariances: Covariances) -> Floats:
    """The derivatives of `inverse` in the entries of Σ/σ². Tests take the smoothness as known, so
    those in a penalised block's variance are left at zero."""
    system = found.effects.system
    parts = system.pattern.by_term(found.inverse @ found.effects.tilt)
    inverses = covariances.by_term(system.loadings.root.inverse)
    columns = [
        column
        for part, inverse in zip(parts, inverses, strict=True)
        for column in np.tensordot(inverse.T, part, (1, 2))
    ]
    slopes = np.zeros((len(covariances), *found.inverse.shape))
    for slope, a, b in zip(
        slopes[: covariances.n_of_terms], covariances.a, covariances.b, strict=False
    ):
        product = columns[a] @ columns[b].T
        slope[:] = product if a == b else product + product.T
    return slopes


def fit_exact(
    model: LatentModel,
    reml: bool = False,
    *,
    observed_information: bool = False,
    n_jobs: int | None = None,
    on_iteration: Callable[[], object] = lambda: None,
) -> Maximum:
    """For a y whose residuals are of about unit size. REML's value depends on the basis of X.

    With `observed_information`, the variances' errors come from that and not from the average
    information, where the two may differ, at the cost of one more evaluation for each.
    """
    problem = _make_problem(model, reml)
    covariances, freedom = problem.covariances, problem.freedom
    state, n_iter, converged = _highest_peak(problem, on_iteration)
    observed = observed_information and not well_determined(state, covariances)
    curvature, variance = find_curvature(state, covariances, observed, n_jobs), state.variance
    entries = variance * curvature.entries
    found = _coefficients(state, entries[covariances.n_of_terms :])

    # The errors of Σ/σ², with the best log σ² for each; and that of log σ² given Σ/σ².
    relative = curvature.root[:, ~curvature.flat]
    errors = np.zeros((len(covariances) + 1, relative.shape[1] + 1))
    errors[:-1, :-1], errors[-1, -1] = relative, np.sqrt(2 / freedom)
    errors[-1, :-1] = -covariances.score(state.moments[0]) @ relative / freedom
    slopes = variance * np.concatenate([_inverse_slopes(found, covariances), [found.inverse]])
    absolute = errors.copy()
    absolute[:-1] = variance * errors[:-1] + np.outer(entries, errors[-1])
    return Maximum(
        integrator="exact",
        log_likelihood=float(state.value),
        theta=found.theta,
        theta_covariance=slopes[-1],
        populations=covariances.by_term(covariances.matrix(entries)),
        log_dispersion=np.log([variance]),
        variance_errors=absolute,
        effects=found.effects,
        singular=curvature.singular,
        converged=converged,
        n_iter=n_iter,
        penalized=found.penalized,
        unidentified=curvature.unidentified,
        covariance_errors=np.tensordot(errors.T, slopes, 1),
    )


def maximum_log_likelihood(X: Floats, y: Floats, terms: Sequence[Term]) -> float:
    """The value alone, for the criteria of a model that was fitted in another way."""
    problem = _make_problem(LatentModel.gaussian(X, y, terms), reml=False)
    return float(_highest_peak(problem, lambda: None).state.value)
