"""Runs at a rising number of clones, with the paper's diagnostics for each."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincinv, gammaln

from skmixed.core.typing import Floats
from skmixed.latent.integrators.quadrature.grouped import Model
from skmixed.methods.chains.runner import ChainSettings, run_chains
from skmixed.methods.cloning.correction import correct
from skmixed.methods.cloning.expansion import expand
from skmixed.methods.cloning.marginal import MarginalChain, Target, tune, widened
from skmixed.methods.cloning.peak import NormalPrior, Peak, find_peak
from skmixed.methods.cloning.proposal import Proposal

AUTOMATIC_CLONES = (5, 25, 125, 625, 3125)
_THRESHOLD = 0.05  # the paper's, for each diagnostic
_SETTLED = 0.1  # in standard errors: a peak that moves less has forgotten the prior
_HEAVY_SHARE = 0.05  # of the first proposals, which come from Student's t
_MOST_THIN = 5
_LEAST_EFFICIENCY = 0.4  # of the proposals; below it, the posterior is still far from normal


class Role(Enum):
    """Whether a run may end the schedule. One that cannot is short, and is not thinned."""

    PASSING = 0
    UNLESS_SLOW = 1
    LAST = 2


class Run(NamedTuple):
    n_clones: int
    psi: Floats  # (chain, draw, parameter)
    log_likelihoods: Floats  # (chain, draw), of one copy of the data
    diagnostics: tuple[float, float, float]  # largest eigenvalue, MSE and 1 − r²
    is_final: bool  # of full length, and with small diagnostics


def _diagnose(psi: Floats) -> tuple[tuple[float, float, float], bool]:
    """ψ is free of units, and so its eigenvalues are."""
    flat = psi.reshape(-1, psi.shape[2])
    (n_draws, size), centered = flat.shape, flat - flat.mean(axis=0)
    values, vectors = np.linalg.eigh(centered.T @ centered / n_draws)
    distances = np.sort(np.sum((centered @ vectors) ** 2 / np.maximum(values, 1e-40), axis=1))
    # χ² quantiles are slow, and smooth enough to interpolate between ranks dense in the tails.
    ends = np.unique(np.geomspace(1, n_draws / 2, 60).astype(int)) - 1
    ranks = np.union1d(ends, n_draws - 1 - ends)
    levels = (np.arange(n_draws) + 0.5) / n_draws
    expected = np.interp(levels, levels[ranks], 2 * gammaincinv(size / 2, levels[ranks]))
    error = float(np.mean((distances - expected) ** 2))
    misfit = 1 - np.corrcoef(distances, expected)[0, 1] ** 2 if np.ptp(distances) else 1.0
    # Exactly normal draws have this MSE too, from the variance of their order statistics.
    log_density = (size / 2 - 1) * np.log(expected / 2) - expected / 2 - gammaln(size / 2)
    noise = np.mean(levels * (1 - levels) * 4 * np.exp(-2 * log_density)) / n_draws
    small = error < _THRESHOLD + 4 * noise and misfit < _THRESHOLD + 2 * noise / size
    return (float(values[-1]), error, float(misfit)), bool(small and values[-1] < _THRESHOLD)


def run_clones(
    model: Model,
    prior: NormalPrior,
    peak: Peak,
    n_clones: int,
    chain_type: Callable[[Target, np.random.Generator], Any],
    settings: ChainSettings,
    adapt_thin: bool,
    role: Role,
) -> Run:
    proposal = Proposal.around(model, *peak, heavy=_HEAVY_SHARE)
    rng, passing = np.random.default_rng(settings.seed.spawn(1)[0]), role is Role.PASSING
    short = replace(settings, n_draws=max(settings.n_draws // 4, min(settings.n_draws, 100)))
    n_draws = settings.n_chains * (short if passing else settings).n_draws
    stand_in = expand(model, peak, n_clones, n_draws, rng) or correct(
        model, peak, n_clones, n_draws, 1 if passing else 2, rng
    )
    target = Target(model, prior, n_clones, proposal, stand_in)
    target, efficiency = tune(target, rng, 2 if passing else 4)
    if passing := passing or (role is Role.UNLESS_SLOW and efficiency < _LEAST_EFFICIENCY):
        settings = short
    elif adapt_thin:
        settings = replace(settings, thin=min(round(1 / efficiency), _MOST_THIN))
    draws, _ = run_chains(partial(chain_type, target), settings)
    mendable = chain_type is MarginalChain and not passing and efficiency >= _LEAST_EFFICIENCY
    if mendable and (wider := widened(target, draws[..., :-1])):
        draws, _ = run_chains(partial(chain_type, wider), settings)
    diagnostics, is_normal = _diagnose(draws[..., :-1])
    return Run(n_clones, draws[..., :-1], draws[..., -1], diagnostics, is_normal and not passing)


def raise_clones(
    model: Model,
    prior: NormalPrior,
    first: Peak,
    run: Callable[[Peak, int, Role], Run],
    schedule: tuple[int, ...],
) -> tuple[list[Run], bool]:
    """Go through the schedule until the diagnostics are small and the prior is forgotten."""
    runs, peak = [run(first, schedule[0], Role.PASSING)], first
    for n_clones in schedule[1:]:
        before, peak = peak, find_peak(model, prior, n_clones, peak.psi)
        # What is left of the prior's pull is a quarter of this step, in standard errors.
        errors = np.sqrt(n_clones * np.diag(peak.covariance))
        settled = np.max(np.abs(peak.psi - before.psi) / errors) < _SETTLED
        narrow = np.linalg.eigvalsh(peak.covariance)[-1] < _THRESHOLD
        role = Role.UNLESS_SLOW if settled and narrow else Role.PASSING
        runs.append(run(peak, n_clones, Role.LAST if n_clones == schedule[-1] else role))
        if settled and runs[-1].is_final:
            return runs, True
    return runs, False
