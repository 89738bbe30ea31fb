"""Runs of the skew-Laplace sampler over all modes of its posterior.

Where the spread of y varies, errors skewed to the right fit the floor of the data, and errors
skewed to the left their ceiling. No sweep crosses from one such mode to the other. So pilots start
from each direction of skew, and if they end in several modes that hold mass, every chain keeps a
sampler in each and draws from it in proportion to that mass.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from skmixed.compiled.linalg import row_products
from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.methods.chains.runner import ChainSettings, run_chains
from skmixed.methods.mixture import slope_covariance
from skmixed.methods.mixture.moments import Moments, Pooled, pool_moments
from skmixed.methods.mixture.slopes import joint_covariance
from skmixed.methods.skew_laplace.gibbs import Data, SkewLaplaceChain, prepare
from skmixed.methods.skew_laplace.laws import Law, Model, log_prior
from skmixed.methods.skew_laplace.likelihood import Noise, marginal_log_likelihood
from skmixed.methods.skew_laplace.slope_likelihood import slope_log_likelihood
from skmixed.prediction.skew_laplace import split_covariance

Position = list[Floats]

_PILOT_SWEEPS = (25, 200)  # a quarter of the warm-up, between these; with fewer there is no search
_WEIGHING_SWEEPS = 2000
_APART = 4.0  # standard deviations of the skew, between two modes
_HOPELESS = 25.0  # below the best pilot's log posterior
_LEAST_MASS = 1e-3


class Mode(NamedTuple):
    starts: list[Position]
    mass: float = 1.0


class ModeChain:
    """A sampler in each mode. If they do cross, all draw from the posterior, as does the mix."""

    def __init__(
        self, model: Model, data: Data, modes: Sequence[Mode], rng: np.random.Generator
    ) -> None:
        self.chains = [SkewLaplaceChain(model, data, own) for own in rng.spawn(len(modes))]
        self.rng, self.width = rng, self.chains[0].width
        self.edges = np.cumsum([mode.mass for mode in modes])[:-1]
        for chain, mode in zip(self.chains, modes, strict=True):
            if mode.starts:
                start = mode.starts[rng.integers(len(mode.starts))]
                for array, values in zip(chain.position(), start, strict=True):
                    array[...] = values

    def advance(self, draws: Floats, warmup: bool) -> None:
        if warmup or len(self.chains) == 1:
            for chain in self.chains:
                chain.advance(draws, warmup)
            return
        chosen = np.searchsorted(self.edges, self.rng.random(len(draws)))
        for index, chain in enumerate(self.chains):
            own = np.empty((np.count_nonzero(chosen == index), self.width))
            chain.advance(own, warmup)
            draws[chosen == index] = own


def _ending(chain: ModeChain) -> tuple[Position, list[Moments]]:
    return chain.chains[0].position(), [own.moments for own in chain.chains]


@dataclass(frozen=True)
class SkewRun:
    """In the units of the y that the chains were given."""

    model: Model
    draws: Floats  # (chain, draw, width)
    moments: list[Moments]
    end: Position

    @property
    def laws(self) -> Floats:
        """Draws of (σe², γe, σb², γb)."""
        return self.draws[..., len(self.model.linear) :][..., :4]

    def variances(self) -> Floats:
        """Draws, (chain, draw, 2), of the variances of the errors and of the levels."""
        skewed = np.array([self.model.errors.skewed, self.model.effects.skewed])
        return (1 + skewed) * self.laws[..., ::2] + 4 * self.laws[..., 1::2] ** 2

    def covariance(self) -> Floats:
        """Draws, (chain, draw, q, q), of the covariance of a group's effects."""
        rest, s = self.draws[..., len(self.model.linear) + 4 :], len(self.moments[0].products) - 1
        return joint_covariance(self.variances()[..., 1], rest, s)

    def pooled(self, n_groups: int) -> Pooled:
        return pool_moments(self.moments, n_groups)


@dataclass(frozen=True)
class _Problem:
    model: Model
    X: Floats
    y: Floats
    term: Term
    data: Data
    settings: ChainSettings

    def run(self, model: Model, modes: Sequence[Mode], settings: ChainSettings) -> SkewRun:
        draws, ends = run_chains(partial(ModeChain, model, self.data, modes), settings, _ending)
        return SkewRun(model, draws, [own for _, moments in ends for own in moments], ends[0][0])

    def pilot(self, model: Model, starts: list[Position], n_warmup: int, n_draws: int) -> SkewRun:
        settings = ChainSettings(n_draws, n_warmup, 1, 1, self.settings.seed)
        return self.run(model, [Mode(starts)], settings)

    def log_likelihood(self, run: SkewRun, rough: bool = False) -> float:
        """At the run's means."""
        model, means, k = self.model, run.draws.mean(axis=(0, 1)), self.X.shape[1]
        errors = Noise(model.errors.skewed, *means[k : k + 2])
        levels = Noise(model.effects.skewed, *means[k + 2 : k + 4])
        residuals = self.y - row_products(self.X, means[:k])
        if not self.term.n_slopes:
            effects = levels if model.grouped else None
            return marginal_log_likelihood(residuals, self.term.levels, errors, effects)
        constant, covariance = 2 * (errors.gamma + levels.gamma), run.covariance().mean(axis=(0, 1))
        given = run.pooled(self.term.n_levels).given(
            np.append(means[:k], constant), 1.0, covariance
        )
        posterior = given.mean, given.covariance
        return slope_log_likelihood(
            residuals - constant, self.term, errors, levels, covariance, posterior, rough
        )

    def log_posterior(self, run: SkewRun, rough: bool = False) -> float:
        model, means, k = self.model, run.draws.mean(axis=(0, 1)), self.X.shape[1]
        total = means[:k] @ (model.linear - model.precision @ means[:k] / 2)
        parts = [(model.errors, k), (model.effects, k + 2)][: 1 + model.grouped]
        for law, j in parts:  # of σ², not of its log
            total += log_prior(law, means[j], means[j + 1]) - np.log(means[j])
        if self.term.n_slopes:
            loadings, rest = split_covariance(run.covariance().mean(axis=(0, 1)))
            total += slope_covariance.log_prior(loadings, rest, model.slope_scale)
        return float(total) + self.log_likelihood(run, rough)


def _pilots(problem: _Problem, length: int) -> list[SkewRun]:
    """One from no skew, and one from each choice of directions, in which γ is first held."""
    model, held = problem.model, length // 3
    pilots = [free := problem.pilot(model, [], length // 2, length // 2)]
    choices = []
    for law, variance in zip(
        (model.errors, model.effects), free.variances().mean(axis=(0, 1)), strict=True
    ):
        # A variance of 2σ² + 4γ² leaves γ at most half of a standard deviation.
        leaning = Law(True, 1.0, 0.05 * variance, 1e-8 * variance)
        gammas = 0.45 * np.sqrt(variance) * np.array([-1, 1])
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


def _find_modes(problem: _Problem) -> tuple[list[Mode], SkewRun | None]:
    """Also a run of the greatest mode alone, if there are several."""
    model, length = problem.model, min(problem.settings.n_warmup // 4, _PILOT_SWEEPS[1])
    if length < _PILOT_SWEEPS[0] or not (model.errors.skewed or model.effects.skewed):
        return [Mode([])], None
    clusters = _clusters(_pilots(problem, length))
    if len(clusters) > 1:
        heights = np.array([problem.log_posterior(cluster[0], rough=True) for cluster in clusters])
        clusters = [clusters[i] for i in np.flatnonzero(heights > heights.max() - _HOPELESS)]
    if len(clusters) > 1:
        sweeps = max(_WEIGHING_SWEEPS, 20 * len(model.linear))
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
    problem = _Problem(model, X, y, term, prepare(model, X, y, term), settings)
    modes, greatest = _find_modes(problem)
    run = problem.run(model, modes, settings)
    return run, problem.log_likelihood(greatest or run)
