"""The posterior under the working likelihood, from the sampler or from the approximation."""

from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Floats
from skmixed.methods.chains.runner import ChainSettings
from skmixed.methods.quantile.data import QuantileData
from skmixed.methods.quantile.gibbs import sample_quantile
from skmixed.methods.quantile.model import Model
from skmixed.methods.quantile.variational.approximation import Approximation
from skmixed.prediction.latent import Coefficients, GroupEffects

_MOST_SLOWNESS = 20.0  # reached near τ = 0.01; it bounds the time of a fit


class WorkingPosterior(NamedTuple):
    """For the standard response."""

    draws: Floats  # (chain, draw, k + 2) of θ, σ and λ
    covariances: Floats | None  # (chain, draw, q, q) of the effects, if there are slopes
    coefficients: Coefficients
    effects: GroupEffects
    scores: Floats  # (n,) each row's expected score
    lasso_penalties: Floats  # (G,)


def sampled_posterior(
    model: Model, data: QuantileData, settings: ChainSettings
) -> WorkingPosterior:
    run = sample_quantile(model, data.rows.X, data.response.values, data.rows.term, settings)
    theta, effects = Coefficients.from_draws(run.draws[..., :-2]), run.effects()
    return WorkingPosterior(
        run.draws, run.covariance, theta, effects, run.signs, run.lasso_penalties
    )


def approximate_posterior(
    fit: Approximation, shape: tuple[int, int], rng: np.random.Generator
) -> WorkingPosterior:
    """With independent draws, shaped (chain, draw)."""
    normal = fit.normal
    return WorkingPosterior(
        *fit.draw(shape, rng),
        Coefficients(normal.theta, normal.root @ normal.root.T),
        GroupEffects(normal.effects, normal.tilt, normal.conditional, fit.population()),
        fit.scores,
        fit.scale * fit.prior.net.mean_rates,
    )


def slowness(quantile: float) -> float:
    """The sweeps that do the work of one at the median: steps shrink in proportion to τ(1 − τ)."""
    return min(0.25 / (quantile * (1 - quantile)), _MOST_SLOWNESS)
