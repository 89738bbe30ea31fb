"""Runs at a rising number of clones, with the paper's diagnostics for each."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincinv, gammaln

from skmixed.core.typing import Floats
from skmixed.likelihood.grouped import Model
from skmixed.mcmc.cloning.expansion import expand
from skmixed.mcmc.cloning.marginal import Target, tune
from skmixed.mcmc.cloning.peak import NormalPrior, Peak, find_peak
from skmixed.mcmc.cloning.proposal import Proposal
from skmixed.mcmc.runner import ChainSettings, run_chains

AUTOMATIC_CLONES = (5, 25, 125, 625, 3125)
_THRESHOLD = 0.05


class Run(NamedTuple):
    n_clones: int
    psi: Floats  # (chain, draw, parameter)
    log_likelihoods: Floats  # (chain, draw), of one copy of the data
    diagnostics: tuple[float, float, float]  # largest eigenvalue, MSE and 1 − r²
    is_normal: bool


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
) -> Run:
    proposal = Proposal.around(model, *peak, heavy=0.05)
    rng = np.random.default_rng(settings.seed.spawn(1)[0])
    expansion = expand(model, peak, n_clones, settings.n_chains * settings.n_draws, rng)
    target, efficiency = tune(Target(model, prior, n_clones, proposal, expansion), rng)
    if adapt_thin:
        settings = replace(settings, thin=min(round(1 / efficiency), 5))
    draws, _ = run_chains(partial(chain_type, target), settings)
    return Run(n_clones, draws[..., :-1], draws[..., -1], *_diagnose(draws[..., :-1]))


def raise_clones(
    model: Model,
    prior: NormalPrior,
    first: Peak,
    run: Callable[[Peak, int, bool], Run],
    schedule: tuple[int, ...],
) -> tuple[list[Run], bool]:
    """Go through the schedule until the diagnostics are small and the prior is forgotten.

    `run(peak, n_clones, final)` samples; a run that cannot be the last may be short.
    """
    runs, peak = [run(first, schedule[0], False)], first
    for n_clones in schedule[1:]:
        before, peak = peak, find_peak(model, prior, n_clones, peak.psi)
        # What is left of the prior's pull is a quarter of this step, in standard errors.
        errors = np.sqrt(n_clones * np.diag(peak.covariance))
        settled = np.max(np.abs(peak.psi - before.psi) / errors) < 0.1
        narrow = np.linalg.eigvalsh(peak.covariance)[-1] < _THRESHOLD
        final = (settled and narrow) or n_clones == schedule[-1]
        runs.append(run(peak, n_clones, final))
        if final and settled and runs[-1].is_normal:
            return runs, True
    return runs, False
