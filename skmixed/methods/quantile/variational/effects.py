"""The effects' prior as normal factors, and the approximate posterior of its parameters."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx
from scipy.stats import invwishart

from skmixed.compiled.linalg import covariance_root, symmetric_root
from skmixed.core.sites import Sites
from skmixed.core.typing import Floats
from skmixed.methods.mixture.slope_covariance import LOADING_VARIANCE
from skmixed.methods.quantile.model import Penalty, log_psi_prior, log_ridge_prior
from skmixed.methods.quantile.variational.sites import LEAST_CURVATURE, tilt_effects

# The trapezoid rule in log t, for the lasso's rate c = t/ψ with t standard exponential.
_LOG_T = np.linspace(-7.0, 2.5, 11)
_T = np.exp(_LOG_T)
_T_WEIGHTS = _T * np.exp(-_T) * (_LOG_T[1] - _LOG_T[0])
# The three-point Gauss-Hermite rule for a standard normal: each node and its weight.
_HERMITE = {-np.sqrt(3): 1 / 6, 0.0: 2 / 3, np.sqrt(3): 1 / 6}
_MOST_CAVITIES = 100  # more than these are pooled in cells
_CELLS_BY_MEAN, _CELLS_BY_VARIANCE = 4, 1.5  # in a unit of asinh(|mean|/sd), and of log variance
_LEAST_PRECISION = 0.25  # of log λ and log ψ: where the posterior is flat, their sd stays at 2


class ElasticNet:
    """A site for each group's intercept, and a normal for those of log λ and log ψ that apply."""

    def __init__(self, penalty: Penalty, n_groups: int) -> None:
        self.penalty, self.used = penalty, np.array([penalty.ridge, penalty.lasso])
        self.sites = Sites(np.ones(n_groups), np.zeros(n_groups))
        self.mean_rates: Floats = np.zeros(n_groups)
        self.curvatures: Floats = np.zeros(n_groups)
        size = int(self.used.sum())
        self.mean = np.zeros(size)
        self.root: Floats = np.eye(size) / 2
        self.nodes = np.array(list(product(_HERMITE, repeat=size)))
        self.weights = np.array([np.prod(each) for each in product(_HERMITE.values(), repeat=size)])

    def penalties(self, scores: Floats) -> Floats:
        """λ and ψ, in the last axis, at standard normal scores."""
        values = np.zeros((*scores.shape[:-1], 2))
        values[..., self.used] = np.exp(self.mean + scores @ self.root.T)
        return values

    def update(self, means: Floats, variances: Floats, scale: float, damping: float) -> None:
        """From the intercepts' means and variances under the whole approximation."""
        self._update_penalties(*_pooled(*_cavities(self.sites, means, variances)), scale, damping)
        self.mean_rates, self.curvatures = self.move(self.sites, means, variances, damping)

    def move(
        self, sites: Sites, means: Floats, variances: Floats, damping: float
    ) -> tuple[Floats, Floats]:
        """`move_intercepts`, at the central penalties."""
        return move_intercepts(self.central_prior(), sites, means, variances, damping)

    def central_prior(self) -> tuple[float, Floats, Floats]:
        return self._prior(*self.penalties(0 * self.mean))

    def _prior(self, ridge: float, psi: float) -> tuple[float, Floats, Floats]:
        """The ridge, the rates and their weights, as `tilt_effects` takes them."""
        penalty = self.penalty
        rates, weights = (_T / psi, _T_WEIGHTS) if penalty.lasso else (np.zeros(1), np.ones(1))
        if penalty.ridge and penalty.normalized:
            constants = np.sqrt(np.pi / ridge) * erfcx(rates / (2 * np.sqrt(ridge)))
        else:
            constants = 2 / rates
        return ridge, rates, weights / constants

    def _update_penalties(
        self, means: Floats, variances: Floats, counts: Floats, scale: float, damping: float
    ) -> None:
        """A Newton step on the expected log posterior, with the effects integrated out."""
        penalty, values = self.penalty, np.empty(len(self.nodes))
        for index, (ridge, psi) in enumerate(self.penalties(self.nodes)):
            tilted = tilt_effects(means, variances, *self._prior(ridge, psi))
            values[index] = counts @ tilted.log_integrals
            values[index] += log_ridge_prior(np.log(ridge), penalty) if penalty.ridge else 0.0
            values[index] += log_psi_prior(np.log(psi), scale, penalty) if penalty.lasso else 0.0
        # Stein's lemma gives the expected derivatives in the scores from the values alone.
        weighted = self.weights * (values - self.weights @ values)
        whiten = np.linalg.inv(self.root)
        gradient = whiten.T @ (weighted @ self.nodes)
        curvature = -whiten.T @ (self.nodes.T * weighted) @ self.nodes @ whiten
        sizes, axes = np.linalg.eigh(curvature)
        curvature = (axes * np.maximum(np.abs(sizes), _LEAST_PRECISION)) @ axes.T
        precision = damping * curvature + (1 - damping) * whiten.T @ whiten
        self.root = symmetric_root(np.linalg.inv(precision))
        move = damping * np.linalg.solve(precision, gradient)
        self.mean += move / max(np.abs(move).max(), 1.0)


def move_intercepts(
    prior: tuple[float, Floats, Floats],
    sites: Sites,
    means: Floats,
    variances: Floats,
    damping: float,
) -> tuple[Floats, Floats]:
    """The sites, in place. Returns each mean rate of the lasso, and each precision that would match
    the tilted variance, which may be negative."""
    (precision, linear), (means, variances) = sites, _cavities(sites, means, variances)
    _, mean, variance, rates = tilt_effects(means, variances, *prior)
    curvatures = 1 / variance - 1 / variances
    wanted = np.maximum(curvatures, LEAST_CURVATURE / (mean**2 + variance))
    linear += damping * (wanted * mean + (mean - means) / variances - linear)
    precision += damping * (wanted - precision)
    return rates, curvatures


def normal_factors(shared: Floats, intercepts: Sites) -> tuple[Floats, Floats]:
    """Each group's precision, (q, q, G), and linear term, (q, G), from the slopes' precision."""
    precision = np.repeat(shared[..., None], len(intercepts.linear), axis=2)
    linear = np.zeros(precision.shape[1:])
    precision[0, 0] += intercepts.precision
    linear[0] = intercepts.linear
    return precision, linear


def _cavities(sites: Sites, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    precision, linear = sites
    variances = variances / np.maximum(1 - precision * variances, 1e-4)
    return means + variances * (precision * means - linear), variances


def _pooled(means: Floats, variances: Floats) -> tuple[Floats, Floats, Floats]:
    """Cavities that are much alike as one, with their count. The prior ignores the sign."""
    if len(means) <= _MOST_CAVITIES:
        return means, variances, np.ones(len(means))
    by_mean = (_CELLS_BY_MEAN * np.arcsinh(np.abs(means) / np.sqrt(variances))).astype(np.intp)
    by_variance = (_CELLS_BY_VARIANCE * np.log(variances / variances.min())).astype(np.intp)
    cells = by_variance * (by_mean.max() + 1) + by_mean
    counts = np.bincount(cells)
    squares, spreads = (np.bincount(cells, values)[counts > 0] for values in (means**2, variances))
    counts = counts[counts > 0]
    return np.sqrt(squares / counts), spreads / counts, counts.astype(float)


class Slopes:
    """Slopes u given the intercept α are N(κα, Ω), under the sampler's priors of κ and Ω."""

    def __init__(self, n_slopes: int, prior_scale: float, n_groups: int) -> None:
        self.prior_scale, self.n_groups = prior_scale, n_groups
        self.kappa, self.omega = np.zeros(n_slopes), np.eye(n_slopes) / 4
        self.kappa_covariance, self.freedom = np.eye(n_slopes), 1.0

    def _contrast(self) -> Floats:
        """Maps (α, u) to u − κα."""
        return np.column_stack([-self.kappa, np.eye(len(self.kappa))])

    def precision(self) -> Floats:
        contrast = self._contrast()
        return contrast.T @ np.linalg.solve(self.omega, contrast)

    def update(self, means: Floats, covariances: Floats, damping: float) -> None:
        """MacKay's form of the EM step, which stays fast when the data say little of Ω."""
        p, n_groups = len(self.kappa), self.n_groups
        identity, root = np.eye(p), symmetric_root(self.omega)
        whiten = np.linalg.solve(root, self._contrast())
        squares, uncertain = means.T @ means, covariances.sum(axis=0)
        # The matrix-F prior is an inverse Wishart whose scale matrix is Wishart.
        prior = (2 * p + 2) * np.linalg.inv(identity + self.omega / (3 * self.prior_scale**2))
        informed, axes = np.linalg.eigh(n_groups * identity - whiten @ uncertain @ whiten.T)
        informed = np.maximum(informed, 0.0)
        stretch = root @ (axes / np.sqrt(informed + p + 2)) @ axes.T
        omega = stretch @ (whiten @ squares @ whiten.T + prior) @ stretch.T

        moments, inverse = squares + uncertain, np.linalg.inv(root)
        share = (axes * (informed + 1) / (n_groups + 1)) @ axes.T
        self.kappa_covariance = np.linalg.inv(
            moments[0, 0] * inverse @ share @ inverse + identity / LOADING_VARIANCE
        )
        gradient = inverse @ whiten @ moments[:, 0] - self.kappa / LOADING_VARIANCE
        self.kappa = self.kappa + damping * self.kappa_covariance @ gradient
        self.omega = (
            self.omega + damping * (omega - self.omega) + 1e-12 * np.trace(omega) * identity
        )
        self.freedom = float(np.mean(informed**2)) / n_groups

    def draw(self, level_variance: float, size: int, rng: np.random.Generator) -> Floats:
        """Covariances of a new group's intercept and slopes, shaped (size, q, q)."""
        p = len(self.kappa)
        freedom = self.freedom + p + 4
        omega = invwishart.rvs(freedom, (freedom - p - 1) * np.eye(p), size, random_state=rng)
        root = covariance_root(self.omega)
        kappa = rng.standard_normal((size, p)) @ covariance_root(self.kappa_covariance).T
        loadings = np.column_stack([np.ones(size), self.kappa + kappa])
        levels = level_variance * (self.n_groups + 2) / rng.chisquare(self.n_groups + 4, size)
        drawn = levels[:, None, None] * loadings[:, :, None] * loadings[:, None, :]
        drawn[:, 1:, 1:] += root @ np.reshape(omega, (size, p, p)) @ root.T
        return np.asarray(drawn)


class EffectsPrior(NamedTuple):
    net: ElasticNet
    slopes: Slopes | None

    def slope_precision(self) -> Floats:
        return np.zeros((1, 1)) if self.slopes is None else self.slopes.precision()

    def factors(self, intercepts: Sites) -> tuple[Floats, Floats]:
        return normal_factors(self.slope_precision(), intercepts)

    def update(self, means: Floats, covariances: Floats, scale: float, damping: float) -> None:
        self.net.update(means[:, 0], covariances[:, 0, 0], scale, damping)
        if self.slopes is not None:
            self.slopes.update(means, covariances, damping)
