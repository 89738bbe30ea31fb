"""Laplace's approximation for any family, over θ, α and Σ together, as in glmmTMB.

At the modes û of the effects, with the observed weights W in H,

    ℓ = log p(y | û) − û'û/2 − log|H|/2.

The score is exact. It includes the change in H as the modes move, which takes one more solve.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.covariances import Covariances
from skmixed.latent.curvature import find_curvature
from skmixed.latent.information import FLOOR, Metric, metric_of, shape_limits, working_variates
from skmixed.latent.integrators.laplace_error import misleading_columns
from skmixed.latent.integrators.modes import Mode, find_mode, posterior_means
from skmixed.latent.maximum import UNPENALIZED, Alpha, FittedPath, Maximum, SolvedEffects
from skmixed.latent.model import AnyLayout, LatentModel
from skmixed.latent.observations import Densities
from skmixed.latent.optimizer import Peak, State, maximize, tolerance_for
from skmixed.latent.penalized import Joint, starting_variances
from skmixed.latent.restarts import Evidence, highest_peak, solved_evidence
from skmixed.latent.solver.border import BorderedLayout, BorderedLoadings
from skmixed.latent.solver.system import Loadings

_MOST_NEWTON_STEPS, _NEWTON_TOLERANCE = 20, 1e-10
_ALPHA_STEP = 1e-4  # of a difference


class Problem(NamedTuple):
    model: LatentModel
    layout: AnyLayout
    covariances: Covariances
    columns: Floats  # (k, n) of X


class Approximation(State):
    """The likelihood at θ, the observation model's α, the priors' shapes, and the entries of Σ."""

    def __init__(
        self, problem: Problem, parameters: Floats, near: "Approximation | None" = None
    ) -> None:
        self.problem, self.parameters = problem, parameters
        k, free = len(problem.columns), len(parameters) - len(problem.covariances)
        end = k + problem.model.observations.n_parameters
        self.theta, alpha, self.shape, self.entries = np.split(parameters, [k, end, free])
        self.densities = Densities(problem.model.observations, alpha)
        if near and np.array_equal(near.parameters[end:], parameters[end:]):
            self.loadings: Loadings = near.loadings
        else:
            root = problem.covariances.root(self.entries)
            self.loadings = problem.layout.loadings(root, self.shape)
        self.base = problem.model.offset + self.theta @ problem.columns
        self.mode: Mode = find_mode(
            self.loadings, self.densities.terms, self.base, near.mode if near else None
        )
        constant, system = self.densities.constant, self.mode.system
        self.value = float(self.mode.value - system.log_determinant / 2 + constant)
        self.rounding = system.rounding + 1e-15 * (abs(constant) + abs(self.mode.value))
        self.slack = system.slack

    def moved(self, parameters: Floats) -> Self:
        return type(self)(self.problem, parameters, self)

    @cached_property
    def _traces(self) -> Floats:
        return self.mode.system.traces()

    @cached_property
    def row_variances(self) -> Floats:
        return self.mode.system.row_variances()

    @cached_property
    def weight_slopes(self) -> Floats:
        return self.densities.weight_slopes(self.mode.eta, self.mode.weights)

    @cached_property
    def _alpha_slopes(self) -> Floats:
        return self.densities.slopes(self.mode.eta)

    @cached_property
    def score(self) -> Floats:
        problem, mode, loadings = self.problem, self.mode, self.loadings
        # The derivative of −log|H|/2 in each η, and H⁻¹Λ'Z' times it, for the modes' share.
        pull = -0.5 * self.weight_slopes * self.row_variances
        shift = mode.system.solve(loadings.to_effects(pull[None]))
        row_shift = loadings.to_rows(shift)[0]
        parts = [problem.columns @ (mode.scores + pull - mode.weights * row_shift)]
        if len(self.densities.alpha):
            values, scores, weights = self._alpha_slopes
            slopes = values - weights * self.row_variances / 2 + row_shift * scores
            parts.append(self.densities.score(slopes))
        pair = mode.effects, mode.effects + 2 * shift
        parts.append(
            -(loadings.shape_traces(mode.system) + loadings.shape_products(*pair)[:, 0, 0]) / 2
        )
        observed = loadings.level_products(*pair)
        return np.concatenate([*parts, problem.covariances.score(observed - self._traces) / 2])

    @cached_property
    def metric(self) -> Metric:
        return metric_of(self.problem.covariances, self._traces)

    @cached_property
    def information(self) -> Floats:
        """That of the linear model for the working response; for α, of squared scores."""
        problem, system, effects = self.problem, self.mode.system, self.mode.effects
        if self.mode.weights.min() < 0:
            system = self.loadings.system(np.maximum(self.mode.weights, 0.0))
        moments = self.loadings.level_products(effects, effects), self._traces
        given = self.loadings, problem.covariances, self.metric, effects[0]
        fixed = system.regress(problem.columns)
        variates = system.regress(working_variates(*given, *moments))
        k, size = len(self.theta), len(self.parameters)
        alpha = slice(k, k + len(self.densities.alpha))
        shapes = slice(alpha.stop, size - len(self.entries))
        information = np.zeros((size, size))
        information[:k, :k] = fixed.products(fixed)
        information[alpha.stop :, alpha.stop :] = variates.products(variates) / 2
        information[shapes, shapes] += FLOOR * np.eye(len(self.shape))
        if len(self.densities.alpha):
            # This bounds the step. It is also all the curvature at a scale of zero.
            bound = np.diag(np.abs(self.score[alpha]) / self.densities.safe_steps)
            information[alpha, alpha] = self.densities.information(self._alpha_slopes[0]) + bound
        return information

    @property
    def limits(self) -> Floats | None:
        end = len(self.parameters) - len(self.entries)
        return shape_limits(len(self.parameters), slice(end - 1, end)) if len(self.shape) else None

    def evidence(self) -> list[Evidence]:
        mode, covariances = self.mode, self.problem.covariances
        return solved_evidence(self.loadings, covariances, mode.effects[0], *mode.terms[1:])

    def solved_effects(self, tilt: Floats) -> SolvedEffects:
        mode, pools = self.mode, self.densities.model.pools
        means = posterior_means(mode, self.densities.terms, self.base, self.row_variances, pools)
        return SolvedEffects(mode.system, mode.effects[0], tilt, means, weights=mode.weights)


def _make_problem(model: LatentModel) -> Problem:
    (cells, pattern), Z = model.cells(), np.reshape(model.term_columns(), (-1, len(model.X)))
    layout = model.layout(pattern, cells, Z, model.penalized_columns())
    columns = np.require(model.X.T, requirements=["C", "W"])
    return Problem(model, layout, model.covariances(), columns)


def _highest_peak(
    problem: Problem, theta: Floats, on_iteration: Callable[[], object]
) -> Peak[Approximation]:
    covariances, layout, observations = (
        problem.covariances,
        problem.layout,
        problem.model.observations,
    )
    eta, start = problem.model.offset + theta @ problem.columns, covariances.start()
    alpha, shape = observations.start(eta), problem.model.starting_shape()
    if isinstance(layout, BorderedLayout):
        weights = np.abs(Densities(observations, alpha).terms(eta)[2])
        start[-len(layout.widths) :] = starting_variances(layout.columns, weights, layout.widths)

    def climb(entries: Floats) -> Peak[Approximation]:
        state = Approximation(problem, np.concatenate([theta, alpha, shape, entries]))
        return maximize(state, covariances, tolerance_for(observations.weights.sum()), on_iteration)

    def describe(peak: Peak[Approximation]) -> tuple[float, Floats, list[Evidence]]:
        return peak.state.value, peak.state.entries, peak.state.evidence()

    return highest_peak(climb(start), covariances, climb, describe)


def _at_penalized_mode(
    state: Approximation, loadings: BorderedLoadings, joint: Joint
) -> Approximation:
    """The model without its border, with all of `joint` among its θ, at their posterior mode.

    The θ of the maximum allows for averaging over the penalised coefficients. Predictions take
    those at their estimates, so with that θ they would miss the total of y.
    """
    model = replace(state.problem.model, X=joint.columns.T, penalized=())
    bordered = cast(BorderedLayout, state.problem.layout)
    problem = Problem(model, bordered.inner, model.covariances(), joint.columns)
    rest = state.parameters[len(state.theta) : -len(loadings.roots)]
    w = np.r_[state.theta, state.mode.effects[0, loadings.border]]
    best = Approximation(problem, np.r_[w, rest])
    for _ in range(_MOST_NEWTON_STEPS):
        score = best.score[: len(w)] - joint.prior * w
        step = joint.posterior(best.mode.system)[1] @ score
        if score @ step < _NEWTON_TOLERANCE:
            break
        for _ in range(_MOST_NEWTON_STEPS):
            moved = best.moved(np.r_[w + step, rest])
            if moved.value - best.value > joint.prior @ (step * (w + step / 2)) - best.rounding:
                break
            step /= 2
        else:
            break
        best, w = moved, w + step
    return best


def _score_by_alpha(state: Approximation) -> Floats:
    """How the score of θ changes with α, (k, p). A precision that the rows share hardly moves θ."""
    k, size = len(state.theta), len(state.densities.alpha)
    slopes, steps = np.zeros((k, size)), _ALPHA_STEP * np.eye(size, len(state.parameters), k)
    for place in range(size - state.densities.observations.has_scale):
        moved = state.moved(state.parameters + steps[place])
        slopes[:, place] = (moved.score - state.score)[:k] / _ALPHA_STEP
    return slopes


def fit_laplace(
    model: LatentModel,
    theta: Floats,
    n_jobs: int | None = None,
    on_iteration: Callable[[], object] = lambda: None,
) -> Maximum:
    """`theta` is where to start, such as the fit without effects."""
    problem, k = _make_problem(model), len(theta)
    covariances = problem.covariances
    state, n_iter, converged = _highest_peak(problem, theta, on_iteration)
    curvature = find_curvature(state, covariances, True, n_jobs)
    ends = np.cumsum([len(state.densities.alpha), len(state.shape)])
    of_alpha, of_shapes, of_entries = np.split(curvature.root[k:, ~curvature.flat], ends)
    log_dispersion, slopes = state.densities.log_dispersion()
    penalized, alpha_root = UNPENALIZED, curvature.root[k : k + ends[0]]
    tilt: Floats
    if isinstance(loadings := state.loadings, BorderedLoadings):
        joint = Joint.of(problem.columns, loadings)
        final = _at_penalized_mode(state, loadings, joint)
        (regression, inverse), scales = joint.posterior(final.mode.system), joint.scales
        theta, covariance = scales * final.theta, inverse * np.outer(scales, scales)
        tilt = -regression.effects / scales[:, None]
        penalized = joint.summary(inverse, curvature.entries[-len(model.penalized) :])
        moves = scales[:, None] * inverse @ _score_by_alpha(final)
        with_theta = moves @ alpha_root @ alpha_root.T
        covariance = covariance + with_theta @ moves.T
    else:
        final, theta, covariance = state, state.theta, curvature.root[:k] @ curvature.root[:k].T
        with_theta = curvature.root[:k] @ alpha_root.T
        tilt = -state.mode.system.regress(problem.columns).effects
    stretches = model.path and model.path.stretches(np.exp(state.shape[0]))
    columns = misleading_columns(final.mode, final.densities.terms, final.weight_slopes, stretches)
    owners = np.searchsorted(covariances.term_ends, columns, side="right") - 1
    return Maximum(
        integrator="laplace",
        log_likelihood=state.value,
        theta=theta,
        theta_covariance=covariance,
        populations=covariances.by_term(covariances.matrix(curvature.entries)),
        log_dispersion=log_dispersion,
        variance_errors=np.vstack([of_entries, slopes @ of_alpha]),
        effects=final.solved_effects(tilt),
        singular=model.is_singular(curvature.vanished),
        converged=converged,
        n_iter=n_iter,
        alpha=Alpha(state.densities.alpha, alpha_root @ alpha_root.T, with_theta),
        path=FittedPath.of(state.shape, of_shapes, curvature.entries[covariances.n_of_terms :]),
        penalized=penalized,
        unidentified=curvature.unidentified,
        misled=tuple(np.unique(owners).tolist()),
    ).sharpened()
