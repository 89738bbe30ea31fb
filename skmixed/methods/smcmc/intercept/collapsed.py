"""Independent draws: θ, the effects and σe² integrate out, leaving λ = σu²/σe² alone."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from skmixed.compiled.decorators import kernel
from skmixed.compiled.linalg import solve_upper
from skmixed.core.typing import Floats
from skmixed.latent.group_sums import LOG_RATIO_GRID, GroupSums, factor_cross_product, profile
from skmixed.methods.chains.densities import half_t_log_density
from skmixed.methods.smcmc.intercept.model import Prior

_GRID_POINTS = (65, 65, 513)  # two coarse grids find the posterior, and the draws use the last
_NEGLIGIBLE_LOG_DENSITY = 25.0  # below the peak: a ratio of 1e-11


def _residual_shape(sums: GroupSums, prior: Prior) -> float:
    freedom = sums.n_rows - (len(sums.within) - 1)
    return freedom / 2 + prior.residual_shape + prior.group_shape


def _log_posterior(sums: GroupSums, prior: Prior, log_ratios: Floats) -> Floats:
    """Of log λ, with a flat θ: p(λ) λ |V|^−½ |M_xx|^−½ rate^−shape."""
    log_determinant, log_information, squares = profile(sums, log_ratios)
    ratios = np.exp(log_ratios)
    rate = squares / 2 + prior.residual_rate + prior.group_rate / ratios
    log_prior = -prior.group_shape * log_ratios
    if prior.ratio_scale:
        log_prior = log_ratios + half_t_log_density(ratios, prior.ratio_scale)
    log_rate = _residual_shape(sums, prior) * np.log(rate)
    return log_prior - (log_determinant + log_information) / 2 - log_rate


def _tabulate(sums: GroupSums, prior: Prior) -> tuple[Floats, Floats]:
    """A grid of log λ that closes in on the posterior, and the distribution function on it."""
    grid: Floats = LOG_RATIO_GRID
    for n_points in _GRID_POINTS:
        density = _log_posterior(sums, prior, grid)
        inside = np.flatnonzero(density > density.max() - _NEGLIGIBLE_LOG_DENSITY)
        low, high = max(inside[0] - 1, 0), min(inside[-1] + 1, len(grid) - 1)
        grid = np.linspace(grid[low], grid[high], n_points)
    density = _log_posterior(sums, prior, grid)
    density = np.exp(density - density.max())
    cumulative = np.concatenate([[0.0], np.cumsum(density[1:] + density[:-1])])
    return grid, cumulative / cumulative[-1]


@kernel
def _draw(
    sums: GroupSums,
    prior: Prior,
    shape: float,
    grid: Floats,
    cumulative: Floats,
    state: Floats,
    rng: np.random.Generator,
    draws: Floats,
) -> None:
    k = len(sums.within) - 1
    factor, theta, weights = np.empty((k + 1, k + 1)), np.empty(k), np.empty(len(sums.class_sizes))
    for s in range(len(draws)):
        ratio, rate = 0.0, prior.residual_rate
        if len(sums.sizes):
            level = rng.random()
            low, high = 0, len(grid) - 1
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if cumulative[middle] <= level else (low, middle)
            share = (level - cumulative[low]) / (cumulative[high] - cumulative[low])
            ratio = math.exp(grid[low] + share * (grid[high] - grid[low]))
            rate += prior.group_rate / ratio
        rate += factor_cross_product(sums, ratio, weights, factor) / 2
        residual = rate / max(rng.standard_gamma(shape), 1e-30)
        for j in range(k):
            theta[j] = factor[k, j] + math.sqrt(residual) * rng.standard_normal()
        solve_upper(factor, theta, k)
        # The draw is exact for a flat θ. This Metropolis step, which all but never rejects,
        # makes it so for the very wide normal prior too.
        penalty = 0.0
        for j in range(k):
            penalty += 0.5 * prior.coef_precision * (theta[j] ** 2 - state[j] ** 2)
        if rng.standard_exponential() >= penalty or state[k + 1] == 0.0:
            for j in range(k):
                state[j] = theta[j]
            state[k], state[k + 1] = ratio * residual, residual
        for j in range(k + 2):
            draws[s, j] = state[j]


class CollapsedChain:
    def __init__(
        self, sums: GroupSums, prior: Prior, table: tuple[Floats, Floats], rng: np.random.Generator
    ) -> None:
        self.width = len(sums.within) + 1
        shape = _residual_shape(sums, prior)
        self._arguments = (sums, prior, shape, *table, np.zeros(self.width), rng)

    def advance(self, draws: Floats, warmup: bool) -> None:
        _draw(*self._arguments, draws)


def prepare(sums: GroupSums, prior: Prior) -> Callable[[np.random.Generator], CollapsedChain]:
    table = _tabulate(sums, prior) if len(sums.sizes) else (np.zeros(0), np.zeros(0))
    return partial(CollapsedChain, sums, prior, table)
