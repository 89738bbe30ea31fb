"""Plain Gibbs: θ given the effects, then the effects given θ. The baseline; it mixes badly."""

import math

import numpy as np

from skmixed.compiled.decorators import kernel, step
from skmixed.core.typing import Floats
from skmixed.latent.group_sums import GroupSums, fill_cross_product
from skmixed.methods.chains.variates import draw_normal
from skmixed.methods.smcmc.intercept.alternating import finish_sweep, mean_residual
from skmixed.methods.smcmc.intercept.model import Prior


@step
def _draw_effects(
    sums: GroupSums, state: Floats, effects: Floats, rng: np.random.Generator
) -> None:
    """u given θ and the variances."""
    for g in range(len(effects)):
        data_precision = sums.sizes[g] / state[-1]
        variance = 1.0 / (data_precision + 1.0 / state[-2])
        mean = variance * data_precision * mean_residual(sums, state, g)
        effects[g] = mean + math.sqrt(variance) * rng.standard_normal()


@kernel
def sweeps(
    sums: GroupSums,
    prior: Prior,
    state: Floats,
    effects: Floats,
    rng: np.random.Generator,
    draws: Floats,
) -> None:
    k = len(state) - 2
    total, system = np.empty((k + 1, k + 1)), np.empty((k + 1, k + 1))
    fill_cross_product(sums, 0.0, np.empty(len(sums.class_sizes)), total)
    for s in range(len(draws)):
        for i in range(k + 1):
            for j in range(i + 1):
                system[i, j] = total[i, j] / state[-1]
            system[i, i] += prior.coef_precision
        for g in range(len(effects)):
            for j in range(k):
                system[k, j] -= sums.sizes[g] * sums.means[g, j] * effects[g] / state[-1]
        draw_normal(system, state, 0.0, rng)
        _draw_effects(sums, state, effects, rng)
        finish_sweep(sums, prior, state, effects, rng, draws[s])
