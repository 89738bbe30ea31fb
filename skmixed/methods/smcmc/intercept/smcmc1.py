"""Structured MCMC through the closed-form Cholesky factor of Q.

Q is an arrow matrix, and so is its factor: a diagonal for the effects, a border, and a corner
that factors the Schur complement.
"""

import math

import numpy as np

from skmixed.compiled.decorators import kernel
from skmixed.core.typing import Floats
from skmixed.latent.group_sums import GroupSums
from skmixed.methods.chains.variates import draw_normal
from skmixed.methods.smcmc.intercept.alternating import finish_sweep
from skmixed.methods.smcmc.intercept.model import Prior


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
    diagonal, border = np.empty(n_groups), np.empty((n_groups, k + 1))
    corner = np.empty((k + 1, k + 1))
    for s in range(len(draws)):
        for i in range(k + 1):
            for j in range(i + 1):
                corner[i, j] = sums.within[i, j] / state[-1]
            corner[i, i] += prior.coef_precision
        for g in range(n_groups):
            data_precision = sums.sizes[g] / state[-1]
            diagonal[g] = math.sqrt(data_precision + 1.0 / state[-2])
            # The group's share of X'X/σe² less border·border', in a form that cannot cancel.
            remainder = data_precision / (state[-2] * diagonal[g] ** 2)
            for i in range(k + 1):
                border[g, i] = data_precision * sums.means[g, i] / diagonal[g]
                for j in range(i + 1):
                    corner[i, j] += remainder * sums.means[g, i] * sums.means[g, j]
        draw_normal(corner, state, 0.0, rng)
        for g in range(n_groups):
            value = border[g, k] + rng.standard_normal()
            for j in range(k):
                value -= border[g, j] * state[j]
            effects[g] = value / diagonal[g]
        finish_sweep(sums, prior, state, effects, rng, draws[s])
