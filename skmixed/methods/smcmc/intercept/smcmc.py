"""Structured MCMC: (u, θ) in one block, through a dense factor of Q = D'Σ⁻¹D."""

import numpy as np

from skmixed.compiled.decorators import kernel
from skmixed.core.typing import Floats
from skmixed.latent.group_sums import GroupSums, fill_cross_product
from skmixed.methods.chains.variates import draw_normal
from skmixed.methods.smcmc.intercept.alternating import finish_sweep
from skmixed.methods.smcmc.intercept.model import Prior

# A sweep costs the cube of this.
MOST_GROUPS = 500


@kernel
def sweeps(
    sums: GroupSums,
    prior: Prior,
    state: Floats,
    effects: Floats,
    rng: np.random.Generator,
    draws: Floats,
) -> None:
    k, n_groups = len(state) - 2, len(effects)
    size = n_groups + k
    total, block = np.empty((k + 1, k + 1)), np.zeros(size)
    system = np.empty((size + 1, size + 1))  # Q, and D'Σ⁻¹Y as the last row
    fill_cross_product(sums, 0.0, np.empty(len(sums.class_sizes)), total)
    for s in range(len(draws)):
        system[:] = 0.0
        for g in range(n_groups):
            system[g, g] = sums.sizes[g] / state[-1] + 1.0 / state[-2]
            for j in range(k + 1):
                system[n_groups + j, g] = sums.sizes[g] * sums.means[g, j] / state[-1]
        for i in range(k + 1):
            for j in range(i + 1):
                system[n_groups + i, n_groups + j] = total[i, j] / state[-1]
            system[n_groups + i, n_groups + i] += prior.coef_precision
        draw_normal(system, block, 0.0, rng)
        for g in range(n_groups):
            effects[g] = block[g]
        for j in range(k):
            state[j] = block[n_groups + j]
        finish_sweep(sums, prior, state, effects, rng, draws[s])
