"""Cloning as in the paper: every clone has its own effects, and they are sampled.

The effects are held as u = mode(ψ) + R(ψ)·x, about their normal approximation. Then x and ψ are
nearly independent, and one Metropolis step on each mixes well. Quadrature plays no part in the
chain; it only gives the ℓ(ψ) that ends each draw, for the criteria.
"""

import math

import numpy as np

from skmixed.compiled.decorators import kernel
from skmixed.compiled.pointers import call
from skmixed.core.typing import Floats
from skmixed.latent.integrators.quadrature.grouped import (
    Arrays,
    alpha_of,
    chunk_integrand,
    log_likelihoods,
)
from skmixed.latent.integrators.quadrature.integrals import fill_linear, find_modes
from skmixed.methods.cloning.marginal import Target

MOST_EFFECTS = 2 * 10**7  # over all clones, in one chain

# The tails of an effect's posterior can be heavier than its peak suggests.
_WIDE_SHARE, _WIDE_SCALE = 0.1, 2.0


@kernel
def _fill_joint(model: Arrays, psi: Floats, table: Floats, standard: Floats, joint: Floats) -> None:
    """Each clone's and group's log density of (y, x), without the constant terms."""
    for chunk in range(len(model.chunks) - 1):
        integrand, modes = chunk_integrand(model, psi, table, chunk)
        roots, first = find_modes(integrand, modes, 0.1), model.chunks[chunk]
        (q, n_groups), groups = modes.shape, integrand.groups
        effects, cell = (
            np.empty((q, n_groups)),
            np.empty((3 + integrand.loops.n_slopes, len(groups))),
        )
        linear, values, terms = cell[0], cell[1], cell[1:]
        log_volumes = np.empty(n_groups)
        for g in range(n_groups):
            log_volumes[g] = 0.0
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
            call(
                integrand.loops.with_slopes,
                (integrand.table, integrand.y, integrand.sizes, linear, terms),
            )
            for i in range(len(groups)):
                densities[groups[i]] += values[i]


class LatentChain:
    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        target = target.writable()
        psi, (q, n_groups) = np.array(target.proposal.center), target.model.modes.shape
        self.target, self.width = target, len(psi) + 1
        # Proposals for ψ are drawn a block at a time, so the effects need a stream of their own.
        self.rng, self.effect_rng = rng.spawn(2)
        self.psi, self.log_ratio = psi, -np.inf
        self.table, self.constant = self._observed(psi)
        self.standard = np.zeros((target.n_clones, n_groups, q))
        self.joint = np.full((target.n_clones, n_groups), -np.inf)
        self.proposal_density = np.zeros_like(self.joint)

    def _observed(self, psi: Floats) -> tuple[Floats, float]:
        """The table of the observation model, and the part of one clone's log density without η."""
        model = self.target.model
        tables, normalizers = model.cells.observations.tables(alpha_of(model, psi[None]))
        return tables[0], normalizers[0]

    def _joint(self, psi: Floats, table: Floats, standard: Floats) -> Floats:
        joint = np.empty_like(self.joint)
        _fill_joint(Arrays.of(self.target.model), psi, table, standard, joint)
        return joint

    def _move_effects(self) -> None:
        """An independence step for each clone's and group's x."""
        rng, shape, q = self.effect_rng, self.joint.shape, self.standard.shape[2]
        scales = np.where(rng.random(shape) < _WIDE_SHARE, _WIDE_SCALE, 1.0)
        fresh = scales[..., None] * rng.standard_normal(self.standard.shape)
        half = np.einsum("cga,cga->cg", fresh, fresh) / 2
        wide = _WIDE_SHARE / (1 - _WIDE_SHARE) / _WIDE_SCALE**q
        density = np.log(np.exp(half / _WIDE_SCALE**2 - half) + wide) - half / _WIDE_SCALE**2
        joint = self._joint(self.psi, self.table, fresh)
        loss = (self.joint - self.proposal_density) - (joint - density)
        accepted = loss < rng.standard_exponential(shape)
        np.copyto(self.standard, fresh, where=accepted[..., None])
        np.copyto(self.joint, joint, where=accepted)
        np.copyto(self.proposal_density, density, where=accepted)

    def advance(self, draws: Floats, warmup: bool) -> None:
        model, proposed = self.target.model, self.target.propose(len(draws), self.rng)
        for draw, psi, log_ratio, log_uniform in zip(draws, *proposed, strict=True):
            self._move_effects()
            table, constant = self._observed(psi)
            joint = self._joint(psi, table, self.standard)
            gain = joint.sum() - self.joint.sum() + len(joint) * (constant - self.constant)
            if gain + log_ratio - self.log_ratio > log_uniform:
                self.psi, self.log_ratio, self.joint = psi, log_ratio, joint
                self.table, self.constant = table, constant
            draw[:-1] = self.psi
        moved = np.r_[True, np.diff(draws[:, :-1], axis=0).any(axis=1)]
        points = np.ascontiguousarray(draws[moved, :-1])
        draws[:, -1] = log_likelihoods(model, points)[np.cumsum(moved) - 1]
