"""Cloning with the effects integrated out, at a cost that is free of the number of clones.

A draw is ψ, then the marginal log-likelihood ℓ(ψ) of one copy of the data.
"""

import math
from typing import NamedTuple

import numpy as np

from skmixed._compile import kernel
from skmixed._typing import Floats
from skmixed.likelihood.grouped import Model, log_likelihood
from skmixed.mcmc.cloning.peak import NormalPrior
from skmixed.mcmc.cloning.proposal import Proposal


class Target(NamedTuple):
    model: Model
    prior: NormalPrior
    n_clones: int
    proposal: Proposal

    def propose(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """Proposals, their log prior less their log proposal density, and logs of uniforms."""
        psi, log_uniforms = self.proposal.draw(size, rng)
        return psi, self.prior.log_density(psi) - self.proposal.log_density(psi), log_uniforms


@kernel
def _sweeps(
    model: Model,
    n_clones: float,
    proposals: Floats,
    log_ratios: Floats,
    log_uniforms: Floats,
    state: Floats,
    draws: Floats,
) -> None:
    """`state` is a draw, then its log importance weight."""
    for s in range(len(draws)):
        value = log_likelihood(model, proposals[s])
        weight = n_clones * value + log_ratios[s]
        if math.isfinite(weight) and weight - state[-1] > log_uniforms[s]:
            for j in range(proposals.shape[1]):
                state[j] = proposals[s, j]
            state[-2], state[-1] = value, weight
        for j in range(draws.shape[1]):
            draws[s, j] = state[j]


class MarginalChain:
    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self.target, self.rng, self.width = target, rng, len(target.proposal.center) + 1
        self.state = np.r_[target.proposal.center, np.nan, -np.inf]

    def advance(self, draws: Floats, warmup: bool) -> None:
        proposed = self.target.propose(len(draws), self.rng)
        _sweeps(self.target.model, float(self.target.n_clones), *proposed, self.state, draws)


def tune(target: Target, rng: np.random.Generator) -> tuple[Target, float]:
    """Refit the proposal by importance sampling, where the posterior is far from normal.

    Also returns the share of proposals that are effective.
    """
    size = 40
    for attempt in range(5):
        psi, log_ratios, _ = target.propose(size, rng)
        values = np.array([log_likelihood(target.model, point) for point in psi])
        log_weights = np.nan_to_num(target.n_clones * values + log_ratios, nan=-np.inf)
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        effective = 1 / np.sum(weights**2)
        if effective > 0.8 * size or attempt == 4 or (attempt > 1 and effective > 0.5 * size):
            break
        old = target.proposal
        center, covariance = old.center, old.root @ old.root.T
        if attempt:  # the old moments count as some draws, lest a few weights decide alone
            trust = effective / (effective + 5 * len(center))
            center = center + trust * (weights @ psi - center)
            seen = np.einsum("s,si,sj->ij", weights, psi - center, psi - center)
            covariance = covariance + trust * (seen - covariance)
        proposal = Proposal.around(target.model, center, covariance, heavy=0.3)
        target, size = target._replace(proposal=proposal), 500
    return target, effective / size
