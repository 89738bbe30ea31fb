"""Cloning as in the paper: every clone has its own effects, and they are sampled.

The effects are held as u = mode(ψ) + R(ψ)·x, about their normal approximation. Then x and ψ are
nearly independent, and one Metropolis step on each mixes well. Quadrature plays no part in the
chain; it only gives the ℓ(ψ) that ends each draw, for the criteria.
"""

import math

import numpy as np

from skmixed._compile import kernel
from skmixed._typing import Floats
from skmixed.likelihood.families import fill_terms
from skmixed.likelihood.grouped import Model, chunk_integrand, constant_term, log_likelihood
from skmixed.likelihood.quadrature import fill_linear, find_modes
from skmixed.mcmc.cloning.marginal import Target

MOST_EFFECTS = 2 * 10**7  # over all clones, in one chain

# The tails of an effect's posterior can be heavier than its peak suggests.
_WIDE_SHARE, _WIDE_SCALE = 0.1, 2.0


@kernel
def _fill_joint(model: Model, psi: Floats, standard: Floats, joint: Floats) -> float:
    """Each clone's and group's log density of (y, x), and their total."""
    total = len(standard) * constant_term(model, psi)
    for chunk in range(len(model.chunks) - 1):
        integrand, modes = chunk_integrand(model, psi, chunk)
        roots, first = find_modes(integrand, modes, 0.1), model.chunks[chunk]
        (q, n_groups), groups = modes.shape, integrand.groups
        effects, cell = np.empty((q, n_groups)), np.empty((3, len(groups)))
        linear, values, scores = cell[0], cell[1], cell[2]
        log_volumes = np.zeros(n_groups)
        for g in range(n_groups):
            for a in range(q):
                log_volumes[g] += math.log(roots[a, a, g])
        for clone in range(len(standard)):
            densities = joint[clone, first : first + n_groups]
            for g in range(n_groups):
                densities[g] = log_volumes[g]
                for a in range(q):
                    effects[a, g] = modes[a, g]
                    for b in range(a, q):
                        effects[a, g] += roots[a, b, g] * standard[clone, first + g, b]
                    densities[g] -= 0.5 * effects[a, g] ** 2
            fill_linear(integrand, effects, linear)
            fill_terms(integrand.family, integrand.y, integrand.trials, linear, values, scores)
            for i in range(len(groups)):
                densities[groups[i]] += values[i]
            for g in range(n_groups):
                total += densities[g]
    return total


@kernel
def _draw_standard(standard: Floats, log_densities: Floats, rng: np.random.Generator) -> None:
    n_clones, n_groups, q = standard.shape
    wide_weight = _WIDE_SHARE / (1.0 - _WIDE_SHARE) / _WIDE_SCALE**q
    for clone in range(n_clones):
        for g in range(n_groups):
            scale, half = _WIDE_SCALE if rng.random() < _WIDE_SHARE else 1.0, 0.0
            for a in range(q):
                standard[clone, g, a] = scale * rng.standard_normal()
                half += standard[clone, g, a] ** 2 / 2
            narrow = math.exp(half / _WIDE_SCALE**2 - half)
            log_densities[clone, g] = math.log(narrow + wide_weight) - half / _WIDE_SCALE**2


@kernel
def _sweeps(
    model: Model,
    proposals: Floats,
    log_ratios: Floats,
    log_uniforms: Floats,
    state: Floats,
    standards: Floats,
    densities: Floats,
    rng: np.random.Generator,
    draws: Floats,
) -> None:
    """`state` is a draw, then its log prior over proposal. `standards` holds x and a proposed x;
    `densities` holds the joint density and the proposal's for each of the two."""
    psi, (standard, fresh) = state[:-2], (standards[0], standards[1])
    joint, drawn, new_joint, new_drawn = densities[0], densities[1], densities[2], densities[3]
    for s in range(len(draws)):
        _draw_standard(fresh, new_drawn, rng)
        _fill_joint(model, psi, fresh, new_joint)
        total = len(joint) * constant_term(model, psi)
        for c in range(len(joint)):
            for g in range(joint.shape[1]):
                loss = (joint[c, g] - drawn[c, g]) - (new_joint[c, g] - new_drawn[c, g])
                if loss < rng.standard_exponential():
                    joint[c, g], drawn[c, g] = new_joint[c, g], new_drawn[c, g]
                    for a in range(standard.shape[2]):
                        standard[c, g, a] = fresh[c, g, a]
                total += joint[c, g]
        gain = _fill_joint(model, proposals[s], standard, new_joint) - total
        if math.isfinite(gain) and gain + log_ratios[s] - state[-1] > log_uniforms[s]:
            for j in range(len(psi)):
                psi[j] = proposals[s, j]
            state[-2], state[-1] = log_likelihood(model, psi), log_ratios[s]
            for c in range(len(joint)):
                for g in range(joint.shape[1]):
                    joint[c, g] = new_joint[c, g]
        for j in range(draws.shape[1]):
            draws[s, j] = state[j]


class LatentChain:
    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        psi, (q, n_groups) = target.proposal.center, target.model.modes.shape
        self.target, self.width = target, len(psi) + 1
        # Proposals for ψ are drawn a block at a time, so the effects need a stream of their own.
        self.rng, self.effect_rng = rng.spawn(2)
        self.state = np.r_[psi, log_likelihood(target.model, psi), -np.inf]
        self.standards = np.zeros((2, target.n_clones, n_groups, q))
        self.densities = np.zeros((4, target.n_clones, n_groups))
        self.densities[0] = -np.inf

    def advance(self, draws: Floats, warmup: bool) -> None:
        proposed = self.target.propose(len(draws), self.rng)
        effects = (self.standards, self.densities, self.effect_rng)
        _sweeps(self.target.model, *proposed, self.state, *effects, draws)
