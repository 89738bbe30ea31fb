"""Cloning with the effects integrated out, at a cost that is free of the number of clones.

A draw is ψ, then the marginal log-likelihood ℓ(ψ) of one copy of the data.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.integrators.quadrature.grouped import Model, log_likelihoods, writable
from skmixed.methods.cloning.correction import Correction
from skmixed.methods.cloning.expansion import Expansion
from skmixed.methods.cloning.peak import NormalPrior
from skmixed.methods.cloning.proposal import Proposal

_FIRST_PROPOSALS, _LATER_PROPOSALS = 40, 500  # to see whether a refit is needed, and to make one
# Shares of effective proposals that need no refit: at any time, and after two.
_GOOD, _GOOD_ENOUGH = 0.8, 0.5
_OLD_DRAWS = 5  # for each parameter: what the old moments count for in a refit
_HEAVY_SHARE = 0.3  # of Student's t, where the posterior has shown itself far from normal
_LONGEST_STALL = 40  # draws at one point, which a proposal that fits hardly ever gives


class Target(NamedTuple):
    model: Model
    prior: NormalPrior
    n_clones: int
    proposal: Proposal
    stand_in: Expansion | Correction | None = None

    def writable(self) -> "Target":
        model = writable(self.model)
        return self._replace(
            model=model, stand_in=self.stand_in and replace(self.stand_in, model=model)
        )

    def log_likelihoods(self, psi: Floats) -> Floats:
        if self.stand_in is None:
            return log_likelihoods(self.model, psi)
        return self.stand_in.log_likelihoods(psi)

    def propose(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """Proposals, their log prior less their log proposal density, and logs of uniforms."""
        psi, log_uniforms = self.proposal.draw(size, rng)
        return psi, self.prior.log_density(psi) - self.proposal.log_density(psi), log_uniforms


class MarginalChain:
    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self.target, self.rng, self.width = target.writable(), rng, len(target.proposal.center) + 1
        self.last, self.log_weight = np.full(self.width, np.nan), -np.inf

    def advance(self, draws: Floats, warmup: bool) -> None:
        psi, log_ratios, log_uniforms = self.target.propose(len(draws), self.rng)
        values = self.target.log_likelihoods(psi)
        log_weights = self.target.n_clones * values + log_ratios
        chosen, current = [], -1
        for index, (weight, log_uniform) in enumerate(
            zip(log_weights.tolist(), log_uniforms.tolist(), strict=True)
        ):
            if weight - self.log_weight > log_uniform:
                current, self.log_weight = index, weight
            chosen.append(current)
        draws[:] = np.vstack([np.column_stack([psi, values]), self.last])[chosen]
        self.last = draws[-1].copy()


def tune(target: Target, rng: np.random.Generator, n_refits: int) -> tuple[Target, float]:
    """Refit the proposal by importance sampling, where the posterior is far from normal.

    Also returns the share of proposals that are effective.
    """
    size = _FIRST_PROPOSALS
    for attempt in range(n_refits + 1):
        psi, log_ratios, _ = target.propose(size, rng)
        values = np.hstack([target.log_likelihoods(part) for part in np.split(psi, 20)])
        log_weights = np.nan_to_num(target.n_clones * values + log_ratios, nan=-np.inf)
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        effective = 1 / np.sum(weights**2)
        if (
            effective > _GOOD * size
            or attempt == n_refits
            or (attempt > 1 and effective > _GOOD_ENOUGH * size)
        ):
            break
        old = target.proposal
        center, covariance = old.center, old.root @ old.root.T
        if attempt:  # the old moments count as some draws, lest a few weights decide alone
            trust = effective / (effective + _OLD_DRAWS * len(center))
            center = center + trust * (weights @ psi - center)
            seen = np.einsum("s,si,sj->ij", weights, psi - center, psi - center)
            covariance = covariance + trust * (seen - covariance)
        proposal = Proposal.around(target.model, center, covariance, heavy=_HEAVY_SHARE)
        target, size = target._replace(proposal=proposal), _LATER_PROPOSALS
    return target, effective / size


def widened(target: Target, psi: Floats) -> Target | None:
    """For another run, if a chain of these draws stuck in a tail that tuning had not seen."""
    moved = [np.flatnonzero(np.diff(chain, axis=0).any(axis=1)) for chain in psi]
    stalls = (np.diff(np.r_[-1, steps, psi.shape[1] - 1]).max() for steps in moved)
    if max(stalls) <= _LONGEST_STALL:
        return None
    old = target.proposal
    offsets = psi.reshape(-1, psi.shape[2]) - old.center
    covariance = (old.root @ old.root.T + offsets.T @ offsets / len(offsets)) / 2
    proposal = Proposal.around(target.model, old.center, covariance, heavy=_HEAVY_SHARE)
    return target._replace(proposal=proposal)
