"""The Gaussian likelihood, full or restricted, with θ and σ² at their best for each Σ/σ².

With M = X'V⁻¹X, the residual sum of squares S under V⁻¹, and ν = n, or n − k for REML,

    −2ℓ = log|H| + ν (1 + log(2π S/ν)) + log|M| for REML.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.latent.covariances import Covariances
from skmixed.latent.curvature import find_curvature, well_determined
from skmixed.latent.information import Metric, metric_of, working_variates
from skmixed.latent.maximum import TermsMaximum
from skmixed.latent.optimizer import maximize, tolerance_for
from skmixed.latent.solver.compression import compress
from skmixed.latent.solver.pattern import find_cells, make_pattern
from skmixed.latent.solver.system import Layout, Loadings, System

# This share of y's sum of squares counts as error, so that even a perfect fit has a maximum.
_LEAST_ERROR = 1e-13


class Problem(NamedTuple):
    layout: Layout
    covariances: Covariances
    columns: Floats  # (k + 1, n) X and y, compressed
    within: Floats
    freedom: float  # ν
    reml: bool


class Profile:
    """The likelihood at one Σ/σ²."""

    def __init__(self, problem: Problem, parameters: Floats) -> None:
        self.problem, self.parameters = problem, parameters
        loadings = Loadings(problem.layout, problem.covariances.root(parameters))
        self.system = System(loadings)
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

    def moved(self, parameters: Floats) -> "Profile":
        return Profile(self.problem, parameters)

    @cached_property
    def _effects(self) -> Floats:
        """u for each of the orthonormal columns, (k + 1, N)."""
        return self.whiten @ self.regression.effects

    @cached_property
    def moments(self) -> tuple[Floats, Floats, Floats]:
        """Σ a a'/σ², its expectation, and that expectation were θ known."""
        products, own = self.system.loadings.level_products, self._effects[-1:]
        expected = traces = self.system.traces()[0]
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

    def covariance_slopes(self) -> Floats:
        """The derivatives of M⁻¹ in the entries of Σ/σ², (m, k, k)."""
        covariances, loadings = self.problem.covariances, self.system.loadings
        parts = self.system.pattern.by_term(self.whiten[:-1, :-1].T @ self._effects[:-1])
        inverses = covariances.by_term(loadings.root.inverse)
        columns = [
            column
            for part, inverse in zip(parts, inverses, strict=True)
            for column in np.tensordot(inverse.T, part, (1, 2))
        ]
        slopes = np.empty((len(covariances), len(self.theta), len(self.theta)))
        for slope, a, b in zip(slopes, covariances.a, covariances.b, strict=True):
            product = columns[a] @ columns[b].T
            slope[:] = product if a == b else product + product.T
        return slopes


def _make_problem(
    X: Floats, y: Floats, terms: Sequence[Term], weights: Floats, reml: bool
) -> Problem:
    cells, members = find_cells(terms, len(y))
    pattern = make_pattern(terms, members)
    loadings = [column for term in terms for column in term.Z.T]
    cells, Z, columns, within = compress(cells, len(members), loadings, [*X.T, y], weights)
    total = float(weights.sum())
    within[-1, -1] += _LEAST_ERROR * max(within[-1, -1] + columns[-1] @ columns[-1], total)
    freedom = max(total - reml * X.shape[1], min(total, 1.0))
    return Problem(Layout.of(pattern, cells, Z), Covariances(terms), columns, within, freedom, reml)


def fit_gaussian(
    X: Floats,
    y: Floats,
    terms: Sequence[Term],
    weights: Floats | None = None,
    reml: bool = False,
    *,
    exact_errors: bool = False,
    n_jobs: int | None = None,
    on_iteration: Callable[[], object] = lambda: None,
) -> TermsMaximum:
    """For a y whose residuals are of about unit size. REML's value depends on the basis of X.

    With `exact_errors`, the variances' errors come from the observed information and not from the
    average one, where the two may differ, at the cost of one more evaluation for each.
    """
    terms = [term for term in terms if term.n_levels]
    weights = np.broadcast_to(1.0, len(y)) if weights is None else weights
    problem = _make_problem(X, y, terms, weights, reml)
    covariances, freedom = problem.covariances, problem.freedom
    start = Profile(problem, covariances.start())
    state, progress = maximize(start, covariances, tolerance_for(freedom), on_iteration)
    exact = exact_errors and not well_determined(state, covariances)
    curvature = find_curvature(state, covariances, exact, n_jobs)
    variance, root = state.variance, state.whiten[:-1, :-1]
    # The errors of Σ/σ², with the best log σ² for each; and that of log σ² given Σ/σ².
    relative = curvature.root[:, ~curvature.flat]
    errors = np.zeros((len(covariances) + 1, relative.shape[1] + 1))
    errors[:-1, :-1], errors[-1, -1] = relative, np.sqrt(2 / freedom)
    errors[-1, :-1] = -covariances.score(state.moments[0]) @ relative / freedom
    slopes = variance * np.concatenate([state.covariance_slopes(), [root.T @ root]])
    absolute = errors.copy()
    absolute[:-1] = variance * (errors[:-1] + np.outer(curvature.entries, errors[-1]))
    return TermsMaximum(
        log_likelihood=float(state.value),
        theta=state.theta,
        theta_covariance=slopes[-1],
        populations=covariances.by_term(variance * covariances.matrix(curvature.entries)),
        variance_errors=absolute,
        unidentified=curvature.unidentified,
        singular=curvature.singular,
        converged=progress.converged,
        n_iter=progress.n_iter,
        system=state.system,
        modes=np.append(-state.theta, 1.0) @ state.regression.effects,
        tilt=-state.regression.effects[:-1],
        dispersion=float(variance),
        covariance_errors=np.tensordot(errors.T, slopes, 1),
    )
