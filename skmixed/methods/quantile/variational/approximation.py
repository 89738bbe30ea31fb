"""The quantile model's posterior, approximated by passes over the rows until nothing moves."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skmixed.core.rows import Term
from skmixed.core.sites import Sites
from skmixed.core.typing import Floats
from skmixed.methods.quantile.model import Model
from skmixed.methods.quantile.variational.effects import EffectsPrior, ElasticNet, Slopes
from skmixed.methods.quantile.variational.left_out import refit_without, small_group_rows
from skmixed.methods.quantile.variational.normal import Normal, NormalSolver
from skmixed.methods.quantile.variational.sites import update_rows

_MOST_PASSES = 300
_TOLERANCE = 0.02  # of an undamped step, in posterior standard deviations
# The share of a step that is taken. After the first passes it shrinks whenever the changes grow,
# which is a sign of oscillation, and it recovers slowly while they fall.
_DAMPING, _LEAST_DAMPING, _FIRST_PASSES, _SHRINK, _RECOVER = 0.75, 0.1, 8, 0.8, 1.03
# Passes over many rows are slow, and their standard deviations tiny. So from this many rows the
# tolerance grows, to five times as much at a hundred times as many.
_MANY_ROWS, _LOOSENING = 1e4, 0.35
_UNCONVERGED = 10 * _TOLERANCE  # a last change of this size is worth a warning
_FINEST_SCALE = 30.0  # log σ's change counts in standard deviations, of at least one over this
_START_PRECISION = 10.0  # of the rows, where y has unit spread: the groups are hardly shrunk


@dataclass(frozen=True)
class Approximation:
    normal: Normal
    scale_shape: float  # of σ's inverse gamma
    scale: float  # the mode of its log
    prior: EffectsPrior
    left_out: Floats  # (n,) each row's fitted value from the other rows alone, less x'θ
    scores: Floats  # (n,) each row's expected score
    converged: bool

    def population(self) -> Floats:
        """The covariance of the effects across groups."""
        means, covariances = self.normal.effects, self.normal.covariances
        return np.asarray((means.T @ means + covariances.sum(axis=0)) / max(len(means), 1))

    def draw(
        self, shape: tuple[int, int], rng: np.random.Generator
    ) -> tuple[Floats, Floats | None]:
        """As the sampler gives them: (θ, σ, λ), and with slopes the effects' covariance.

        The draws are independent, and moved so that those of θ have exactly its mean.
        """
        k, size = len(self.normal.theta), shape[0] * shape[1]
        scores, draws = rng.standard_normal((size, k)), np.zeros((size, k + 2))
        draws[:, :k] = self.normal.theta + (scores - scores.mean(axis=0)) @ self.normal.root.T
        draws[:, k] = self.scale * self.scale_shape / rng.standard_gamma(self.scale_shape, size)
        net, slopes = self.prior
        draws[:, -1] = net.penalties(rng.standard_normal((size, len(net.mean))))[:, 0]
        if slopes is None:
            return draws.reshape(*shape, -1), None
        covariances = slopes.draw(self.population()[0, 0], size, rng)
        return draws.reshape(*shape, -1), covariances.reshape(*shape, *covariances.shape[1:])


def approximate_quantile(
    model: Model, X: Floats, y: Floats, term: Term, on_pass: Callable[[], object] = lambda: None
) -> Approximation:
    """For a response of about unit spread. All sites move at once, so their steps are damped."""
    n, n_groups, tau, penalty = len(y), term.n_levels, model.quantile, model.penalty
    solver = NormalSolver(X, term, model.precision, model.linear)
    net = ElasticNet(penalty, n_groups)
    slopes = Slopes(term.n_slopes, model.slope_scale, n_groups) if term.n_slopes else None
    prior = EffectsPrior(net, slopes)

    def solve(sites: Sites) -> Normal:
        return solver.solve(sites, *prior.factors(net.sites))

    sites, scale = _start(solve, y, tau)
    normal, tilted = solve(sites), np.empty((2, n))
    tied = penalty.lasso_shape if penalty.lasso else 0.0  # the prior is then on φ1 = ψ/σ
    shape, damping, changes = model.scale_shape + n + tied, _DAMPING, [np.inf, np.inf]
    tolerance = _TOLERANCE * np.clip(n / _MANY_ROWS, 1, 100) ** _LOOSENING
    while changes[-1] > tolerance and len(changes) < _MOST_PASSES:
        update_rows(y, normal.fitted, normal.variances, tau, scale, damping, sites, tilted)
        if n_groups:
            prior.update(normal.effects, normal.covariances, scale, damping)
        rate = model.scale_rate + float(tilted[1].sum())
        rate += penalty.lasso_rate * net.penalties(0 * net.mean)[1] if tied else 0.0
        before, normal, stretch = normal, solve(sites), max(rate / shape, 1e-8) / scale
        scale *= stretch
        drift = abs(np.log(stretch)) * min(np.sqrt(shape), _FINEST_SCALE)
        changes.append(max(_distance(before, normal, scale) / damping, drift))
        if len(changes) > _FIRST_PASSES and changes[-1] > max(changes[-3:-1]):
            damping = max(_SHRINK * damping, _LEAST_DAMPING)
        elif changes[-1] < changes[-2]:
            damping = min(_RECOVER * damping, _DAMPING)
        on_pass()

    update_rows(y, normal.fitted, normal.variances, tau, scale, 0.0, sites, tilted)
    # The sites' scores solve the normal equations exactly, so that group sums of them are stable.
    scores, fixed = sites.linear - sites.precision * normal.fitted, X @ normal.theta
    left_out, shares = tilted[0] - fixed, sites.precision * normal.variances
    if n_groups and len(rows := small_group_rows(term)):
        about_fixed = Sites(sites.precision, sites.linear - sites.precision * fixed)
        left_out[rows] = refit_without(rows, y - fixed, term, about_fixed, prior, tau, scale)
        # To first order, leaving the row out lowers θ by C·w·score, where C is θ's covariance and
        # w = x + tilt'z. The row's fitted value then falls by w' times that.
        w = X[rows] + np.einsum("ia,iak->ik", term.Z[rows], normal.tilt[term.levels[rows]])
        left_out[rows] -= scores[rows] * np.sum((w @ normal.root) ** 2, axis=1)
    normal = normal._replace(root=_true_root(normal, net))
    # The fit uses up degrees of freedom, which then say nothing of σ. A shape of 3 still leaves
    # its inverse gamma a variance.
    shape = max(shape - float(shares.sum()), 3.0)
    return Approximation(normal, shape, scale, prior, left_out, scores, changes[-1] < _UNCONVERGED)


def _start(solve: Callable[[Sites], Normal], y: Floats, tau: float) -> tuple[Sites, float]:
    """Normal errors, moved to the quantile of their residuals; and the σ that goes with them."""
    residuals = y - solve(Sites(np.full(len(y), _START_PRECISION), _START_PRECISION * y)).fitted
    shift = np.quantile(residuals, tau)
    scale = max(float(np.mean((residuals - shift) * (tau - (residuals < shift)))), 1e-6)
    precision = 1 / max(float(residuals.var()), 1e-10)
    return Sites(np.full(len(y), precision), precision * (y + shift)), scale


def _true_root(normal: Normal, net: ElasticNet) -> Floats:
    """Of θ's covariance. The lasso's prior is log-convex in its tails, where the passes keep the
    sites positive to stay stable. That would overstate what large effects say of θ.

    The precision is restored, but at most halved, for each effect and in each direction of θ.
    """
    lost = np.minimum(net.curvatures - net.sites.precision, 0.0)
    lost /= np.maximum(1 + lost * normal.conditional[:, 0, 0], 0.5)
    moves = normal.tilt[:, 0] @ normal.root
    shares, axes = np.linalg.eigh((moves.T * lost) @ moves)
    return np.asarray(normal.root @ (axes / np.sqrt(np.maximum(1 + shares, 0.5))) @ axes.T)


def _distance(before: Normal, after: Normal, scale: float) -> float:
    """How far θ and the fitted values moved. Ties can make their variances vanish, hence σ²/n."""
    least = scale**2 / len(after.fitted)
    theta = (after.theta - before.theta) ** 2 / (np.sum(after.root**2, axis=1) + least)
    fitted = (after.fitted - before.fitted) ** 2 / (after.variances + least)
    return float(np.sqrt(max(theta.max(initial=0.0), fitted.mean())))
