"""What the paper's four samplers share: they alternate a draw of (θ, u) with the variances."""

import math
from collections.abc import Callable

import numpy as np

from skmixed.compiled.decorators import step
from skmixed.core.typing import Floats
from skmixed.latent.group_sums import GroupSums
from skmixed.methods.chains.densities import half_t_log_density
from skmixed.methods.smcmc.intercept.model import Prior

Sweeps = Callable[[GroupSums, Prior, Floats, Floats, np.random.Generator, Floats], None]


@step
def mean_residual(sums: GroupSums, state: Floats, group: int) -> float:
    """ȳ − x̄'θ of one group."""
    k = len(state) - 2
    residual = sums.means[group, k]
    for j in range(k):
        residual -= sums.means[group, j] * state[j]
    return residual


@step
def finish_sweep(
    sums: GroupSums,
    prior: Prior,
    state: Floats,
    effects: Floats,
    rng: np.random.Generator,
    draw: Floats,
) -> None:
    """Draw both variances given (θ, u), and record the state."""
    k, n_groups = len(state) - 2, len(effects)
    errors, spread = sums.within[k, k], 0.0
    for i in range(k):
        errors -= 2.0 * state[i] * sums.within[k, i]
        for j in range(k):
            errors += state[i] * sums.within[i, j] * state[j]
    for g in range(n_groups):
        errors += sums.sizes[g] * (mean_residual(sums, state, g) - effects[g]) ** 2
        spread += effects[g] ** 2
    residual = prior.residual_rate + max(errors, 0.0) / 2
    residual /= rng.standard_gamma(prior.residual_shape + sums.n_rows / 2)
    shape, rate = prior.group_shape, prior.group_rate
    if prior.ratio_scale and n_groups:
        # σe scales the prior of σu, so its gamma draw is a proposal. A half-t is a gamma
        # mixture of inverse gammas (Huang and Wand), which makes σu² conjugate again.
        gain = half_t_log_density(state[k], prior.ratio_scale * math.sqrt(residual))
        gain -= half_t_log_density(state[k], prior.ratio_scale * math.sqrt(state[k + 1]))
        if gain < -rng.standard_exponential():
            residual = state[k + 1]
        mixing_rate = 1.0 / state[k] + 1.0 / (3.0 * residual * prior.ratio_scale**2)
        shape, rate = 1.5, rng.standard_gamma(2.0) / mixing_rate
    state[k + 1] = residual
    state[k] = (rate + spread / 2) / rng.standard_gamma(shape + n_groups / 2) if n_groups else 0.0
    for j in range(k + 2):
        draw[j] = state[j]


class AlternatingChain:
    def __init__(
        self, sweeps: Sweeps, sums: GroupSums, prior: Prior, rng: np.random.Generator
    ) -> None:
        self.width = len(sums.within) + 1
        # Scattered starts, so that R-hat can tell whether the chains have met.
        state = rng.standard_normal(self.width)
        state[-2:] = np.exp(state[-2:])
        self._sweeps = sweeps
        self._arguments = (sums, prior, state, rng.standard_normal(len(sums.sizes)), rng)

    def advance(self, draws: Floats, warmup: bool) -> None:
        self._sweeps(*self._arguments, draws)
