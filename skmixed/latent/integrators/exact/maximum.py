"""The maximum of the Gaussian likelihood, with all that its tests need."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.latent.covariances import Covariances
from skmixed.latent.curvature import find_curvature, well_determined
from skmixed.latent.integrators.exact.profile import Profile, make_problem
from skmixed.latent.integrators.exact.serial import SerialProblem, Unprofiled, rough_variance
from skmixed.latent.integrators.exact.unequal import Unequal, UnequalProblem
from skmixed.latent.maximum import UNPENALIZED, Alpha, FittedPath, Maximum, Penalized, SolvedEffects
from skmixed.latent.model import LatentModel
from skmixed.latent.optimizer import Peak, maximize, tolerance_for
from skmixed.latent.penalized import Joint, starting_variances
from skmixed.latent.restarts import Evidence, highest_peak
from skmixed.latent.solver.border import BorderedLayout, BorderedSystem
from skmixed.latent.solver.serial import SerialLoadings

Gaussian = Profile | Unprofiled | Unequal
_SERIAL_TOLERANCE = 1e-7  # of the gain that is left: the floor under σ² leaves no more digits


def _unequal_start(model: LatentModel, side: Floats, reml: bool) -> tuple[Gaussian, Covariances]:
    covariances, alpha = model.covariances(), model.observations.start(model.offset)
    entries = covariances.start()
    if model.penalized:
        weights = model.observations.weights
        entries[-len(model.widths) :] = starting_variances(
            model.penalized_columns(), weights, model.widths
        )
    start = np.r_[alpha, model.starting_shape(), entries]
    return Unequal(UnequalProblem.of(model, side, reml), start), covariances


def _start(model: LatentModel, reml: bool, near: Maximum | None) -> tuple[Gaussian, Covariances]:
    if (side := model.observations.dispersion) is not None:
        return _unequal_start(model, side, reml)
    problem = make_problem(model, reml)
    layout, entries = problem.layout, problem.covariances.start()
    if isinstance(layout, BorderedLayout):
        weights = np.ones(layout.columns.shape[1])
        entries[-len(layout.widths) :] = starting_variances(layout.columns, weights, layout.widths)
    shape, variance, serial = (
        model.starting_shape(),
        rough_variance(model) / 2,
        model.path or model.errorless,
    )
    if near is not None:
        others = [*([near.path.variance] if near.path else []), *near.penalized.variances]
        entries = problem.covariances.entries(block_diag(*near.populations, np.diag(others)))
        shape, variance = np.log([near.path.length_scale] if near.path else []), near.dispersion
    if not serial:
        return Profile(
            problem, entries if near is None else entries / variance
        ), problem.covariances
    whole = SerialProblem.of(model, problem)
    return Unprofiled(
        whole, np.r_[shape, entries, [variance] * (not model.errorless)]
    ), whole.covariances


def _highest_peak(
    start: Gaussian, covariances: Covariances, tolerance: float, on_iteration: Callable[[], object]
) -> Peak[Gaussian]:
    n_shapes = len(start.parameters) - len(covariances)

    def climb(entries: Floats) -> Peak[Gaussian]:
        other = start.moved(np.r_[start.parameters[:n_shapes], entries])
        return maximize(other, covariances, tolerance, on_iteration)

    def describe(peak: Peak[Gaussian]) -> tuple[float, Floats, list[Evidence]]:
        return peak.state.value, peak.state.parameters[n_shapes:], peak.state.evidence()

    first = maximize(start, covariances, tolerance, on_iteration)
    return highest_peak(first, covariances, climb, describe)


def _tolerance(model: LatentModel, reml: bool) -> float:
    tolerance = tolerance_for(model.observations.weights.sum() - reml * model.X.shape[1])
    floored = model.path or model.errorless or model.observations.by_row
    return max(tolerance, _SERIAL_TOLERANCE) if floored else tolerance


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
    """The derivatives of `inverse` in the shapes and the entries of Σ/σ². Tests take the smoothness
    as known, so those in a penalised block's variance are left at zero."""
    system, pulled = found.effects.system, found.inverse @ found.effects.tilt
    parts, of_shapes = (
        system.pattern.by_term(pulled),
        system.loadings.shape_products(pulled, pulled),
    )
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
    if isinstance(loadings := system.loadings, SerialLoadings):
        white = loadings.whitened(pulled)[:, loadings.states] * loadings.root.inverse[-1, -1]
        slopes[covariances.n_of_terms] = white @ white.T
    return np.concatenate([-of_shapes, slopes])


def fit_exact(
    model: LatentModel,
    reml: bool = False,
    *,
    observed_information: bool = False,
    near: Maximum | None = None,
    tolerance: float = 0.0,
    n_jobs: int | None = None,
    on_iteration: Callable[[], object] = lambda: None,
) -> Maximum:
    """For a y whose residuals are of about unit size. REML's value depends on the basis of X.

    With `observed_information`, the variances' errors come from that and not from the average
    information, where the two may differ, at the cost of one more evaluation for each. `near` is
    the maximum of a like model, from which to start. `tolerance` is a gain in the log-likelihood
    that may be left, where a rough maximum will do.
    """
    start, searched = _start(model, reml, near)
    tolerance = max(tolerance, _tolerance(model, reml))
    state, n_iter, converged = _highest_peak(start, searched, tolerance, on_iteration)
    unequal = isinstance(state, Unequal)
    observed = observed_information and (unequal or not well_determined(state, searched))
    curvature = find_curvature(state, searched, observed, n_jobs)
    profile, shape, entries, errors = state.estimates(curvature)
    covariances, variance = profile.problem.covariances, profile.variance
    found = _coefficients(profile, entries[len(entries) - len(model.penalized) :])
    slopes = variance * np.concatenate([_inverse_slopes(found, covariances), [found.inverse]])
    absolute = errors[len(shape) :].copy()
    absolute[:-1] = variance * absolute[:-1] + np.outer(entries, errors[-1])
    changes, effects, alpha = np.tensordot(errors.T, slopes, 1), found.effects, None
    if isinstance(state, Unequal):
        root, effects = curvature.root[: len(state.alpha)], effects._replace(weights=state.weights)
        kept, apart = root[:, ~curvature.flat], np.zeros((len(found.theta), len(root)))
        alpha = Alpha(state.alpha, root @ root.T, apart, kept)
        changes += np.tensordot(kept.T, state.covariance_slopes(found.inverse, effects), 1)
    return Maximum(
        integrator="exact",
        log_likelihood=float(state.value),
        theta=found.theta,
        theta_covariance=slopes[-1],
        populations=covariances.by_term(covariances.matrix(entries)),
        log_dispersion=np.log([variance]),
        variance_errors=absolute,
        effects=effects,
        singular=model.is_singular(curvature.vanished),
        converged=converged,
        n_iter=n_iter,
        alpha=alpha,
        path=FittedPath.of(shape, errors, entries[covariances.n_of_terms :]),
        penalized=found.penalized,
        unidentified=curvature.unidentified,
        covariance_errors=changes,
    ).sharpened()


def maximum_log_likelihood(X: Floats, y: Floats, terms: Sequence[Term]) -> float:
    """The value alone, for the criteria of a model that was fitted in another way."""
    model = LatentModel.gaussian(X, y, terms)
    peak = _highest_peak(*_start(model, False, None), _tolerance(model, False), lambda: None)
    return float(peak.state.value)
