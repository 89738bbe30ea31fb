"""Structured MCMC as the whitened regression on Z = Σ^−½ D.

Least squares on a response with fresh standard normal noise, Θ = (Z'Z)⁻¹Z'(Σ^−½ Y + ε), is an
exact draw of the block. Z'Z is a weighted sum of constant cross-products, computed once; with
the effects' columns projected out it is M(λ)/σe².
"""

import math

import numpy as np

from skmixed.compiled.decorators import kernel
from skmixed.compiled.linalg import cholesky, solve_upper
from skmixed.core.typing import Floats
from skmixed.latent.group_sums import GroupSums, fill_cross_product
from skmixed.methods.smcmc.intercept.alternating import finish_sweep, mean_residual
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
    system, noise = np.empty((k + 1, k + 1)), np.empty(n_groups)
    weights = np.empty(len(sums.class_sizes))
    for s in range(len(draws)):
        ratio, sigma = state[-2] / state[-1], math.sqrt(state[-1])
        fill_cross_product(sums, ratio, weights, system)
        for j in range(k):
            system[j, j] += prior.coef_precision * state[-1]
            system[k, j] += math.sqrt(prior.coef_precision) * state[-1] * rng.standard_normal()
            within_noise = sigma * rng.standard_normal()
            for i in range(k):
                system[k, i] += sums.within_root[i, j] * within_noise
        for g in range(n_groups):
            effects[g] = math.sqrt(state[-2]) * rng.standard_normal()  # the pseudo-row's noise
            noise[g] = sigma / math.sqrt(sums.sizes[g]) * rng.standard_normal() - effects[g]
            weighted = noise[g] * sums.sizes[g] / (1.0 + sums.sizes[g] * ratio)
            for j in range(k):
                system[k, j] += weighted * sums.means[g, j]
        cholesky(system, k)
        for j in range(k):
            state[j] = system[k, j]
        solve_upper(system, state, k)
        for g in range(n_groups):
            share = sums.sizes[g] * ratio / (1.0 + sums.sizes[g] * ratio)
            effects[g] += share * (mean_residual(sums, state, g) + noise[g])
        finish_sweep(sums, prior, state, effects, rng, draws[s])
