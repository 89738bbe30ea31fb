"""Runs of the skew-Laplace sampler over all modes of its posterior.

Where the spread of y varies, errors skewed to the right fit the floor of the data, and errors
skewed to the left their ceiling. No sweep crosses from one such mode to the other. So pilots start
from each direction of skew, and if they end in several modes that hold mass, every chain keeps a
sampler in each and draws from it in proportion to that mass.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.methods.chains.runner import ChainSettings
from skmixed.methods.skew_laplace.gibbs import prepare
from skmixed.methods.skew_laplace.laws import Law, Model
from skmixed.methods.skew_laplace.run import Mode, Problem, SkewRun

_PILOT_SWEEPS = (25, 200)  # a quarter of the warm-up, between these; with fewer there is no search
# For a covariance of the draws that can weigh a mode: at least these, and these a coefficient.
_WEIGHING_SWEEPS, _SWEEPS_PER_COEFFICIENT = 2000, 20
# A pilot's held γ, in standard deviations of that part. A variance of 2σ² + 4γ² allows up to 0.5.
_LEAN = 0.45
_APART = 4.0  # standard deviations of the skew, between two modes
_HOPELESS = 25.0  # below the best pilot's log posterior
_LEAST_MASS = 1e-3  # beside the greatest mode; less would get only a few of the draws


def _pilots(problem: Problem, length: int) -> list[SkewRun]:
    """One from no skew, and one from each choice of directions, in which γ is first held."""
    model, held = problem.model, length // 3
    pilots = [free := problem.pilot(model, [], length // 2, length // 2)]
    choices = []
    for law, variance in zip(
        (model.errors, model.effects), free.variances().mean(axis=(0, 1)), strict=True
    ):
        # This prior pins γ, and keeps σ² near the small share of the variance that is left.
        leaning = Law(True, 1.0, 0.05 * variance, 1e-8 * variance)
        gammas = _LEAN * np.sqrt(variance) * np.array([-1, 1])
        choices.append([leaning._replace(gamma_mean=g) for g in gammas] if law.skewed else [law])
    for errors, effects in product(*choices):
        leaned = problem.pilot(model._replace(errors=errors, effects=effects), [free.end], held, 0)
        pilots.append(problem.pilot(model, [leaned.end], held, length - 2 * held))
    return pilots


def _clusters(runs: Sequence[SkewRun]) -> list[list[SkewRun]]:
    """Runs whose skews overlap are in one mode."""
    clusters: list[list[tuple[SkewRun, Floats]]] = []
    for run in runs:
        skews = run.laws[0, :, 1::2] / np.sqrt(np.maximum(run.variances()[0], 1e-300))
        for cluster in clusters:
            other = cluster[0][1]
            reach = _APART * np.hypot(skews.std(axis=0), other.std(axis=0))
            if (np.abs(skews.mean(axis=0) - other.mean(axis=0)) <= reach).all():
                cluster.append((run, skews))
                break
        else:
            clusters.append([(run, skews)])
    return [[run for run, _ in cluster] for cluster in clusters]


def _log_volume(run: SkewRun, n_slopes: int) -> float:
    """Half the log determinant of the draws' covariance, over the parameters that are free."""
    draws = run.draws[0]
    free = np.ptp(draws, axis=0) > 0
    if n_slopes:  # κ, and Ω's lower triangle
        free[-n_slopes * (n_slopes + 1) :] = np.tri(n_slopes, n_slopes + 1, 1, dtype=bool).ravel()
    return float(np.linalg.slogdet(np.atleast_2d(np.cov(draws[:, free].T)))[1] / 2)


def _find_modes(problem: Problem) -> tuple[list[Mode], SkewRun | None]:
    """Also a run of the greatest mode alone, if there are several."""
    model, length = problem.model, min(problem.settings.n_warmup // 4, _PILOT_SWEEPS[1])
    if length < _PILOT_SWEEPS[0] or not (model.errors.skewed or model.effects.skewed):
        return [Mode([])], None
    clusters = _clusters(_pilots(problem, length))
    if len(clusters) > 1:
        heights = np.array([problem.log_posterior(cluster[0], rough=True) for cluster in clusters])
        clusters = [clusters[i] for i in np.flatnonzero(heights > heights.max() - _HOPELESS)]
    if len(clusters) > 1:
        sweeps = max(_WEIGHING_SWEEPS, _SWEEPS_PER_COEFFICIENT * len(model.linear))
        longer = [
            problem.pilot(model, [cluster[0].end], 2 * length, sweeps) for cluster in clusters
        ]
        clusters = _clusters(longer)
    if len(clusters) == 1:
        return [Mode([run.end for run in clusters[0]])], None
    # Laplace's approximation, from the draws' own covariance (Lewis and Raftery).
    runs, s = [cluster[0] for cluster in clusters], problem.term.n_slopes
    logs = np.array([problem.log_posterior(run) + _log_volume(run, s) for run in runs])
    masses = np.exp(logs - logs.max())
    kept = np.flatnonzero(masses > _LEAST_MASS)
    modes = [Mode([runs[i].end], masses[i] / masses[kept].sum()) for i in kept]
    return modes, runs[np.argmax(logs)] if len(kept) > 1 else None


def sample_skew_laplace(
    model: Model, X: Floats, y: Floats, term: Term, settings: ChainSettings
) -> tuple[SkewRun, float]:
    """Also the log-likelihood at the posterior mean, or at that of the greatest mode."""
    problem = Problem(model, X, y, term, prepare(model, X, y, term), settings)
    modes, greatest = _find_modes(problem)
    run = problem.run(model, modes, settings)
    return run, problem.log_likelihood(greatest or run)
