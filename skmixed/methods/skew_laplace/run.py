"""A run of the sampler in given modes: its chains, its draws, and its height."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from skmixed.compiled.linalg import row_products
from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.methods.chains.runner import ChainSettings, run_chains
from skmixed.methods.mixture import slope_covariance
from skmixed.methods.mixture.moments import Moments, Pooled, pool_moments
from skmixed.methods.mixture.slopes import joint_covariance
from skmixed.methods.skew_laplace.gibbs import Data, SkewLaplaceChain
from skmixed.methods.skew_laplace.laws import Model, log_prior
from skmixed.methods.skew_laplace.likelihood import Noise, marginal_log_likelihood
from skmixed.methods.skew_laplace.slope_likelihood import slope_log_likelihood
from skmixed.prediction.noise import split_covariance

Position = list[Floats]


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
class Problem:
    """One model and its data, to be run several times."""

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
