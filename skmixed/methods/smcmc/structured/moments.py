"""Running sums of the effects, so that nothing grows with draws times levels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmixed.compiled.decorators import step
from skmixed.compiled.linalg import dot
from skmixed.core.typing import Floats, Ints
from skmixed.prediction.coupling import Links
from skmixed.prediction.latent import Coefficients, GroupedPredictor, predictor_from_moments


class Sums(NamedTuple):
    """Over the sweeps after warm-up. With w = [1, θ, the means of crossed factors' effects]:"""

    first: Ints  # (P,) with `second`, the linked pairs of effects
    second: Ints
    summaries: Floats  # (s, D) the weights of those means
    w: Floats  # scratch space
    pairs: Floats  # (P,) of the products of linked effects
    with_w: Floats  # (1 + k + s, D) of w times each effect
    squares: Floats  # (1 + k + s, 1 + k + s) of w w'


def _places(links: Links) -> Ints:
    """Where the sampler keeps each stacked effect: it stores a term effect by effect."""
    stacked = links.by_term(np.arange(len(links.summaries), dtype=float))
    return np.argsort(np.concatenate([term.T.ravel() for term in stacked]))


def empty_sums(links: Links, k: int) -> Sums:
    places, (n_effects, n_summaries) = _places(links), links.summaries.shape
    summaries, width = np.empty((n_summaries, n_effects)), 1 + k + n_summaries
    summaries[:, places] = links.summaries.T
    first, second = (places[side].astype(np.uint32) for side in (links.first, links.second))
    totals = np.zeros(len(first)), np.zeros((width, n_effects)), np.zeros((width, width))
    return Sums(first, second, summaries, np.ones(width), *totals)


@step
def add_draw(sums: Sums, theta: Floats, effects: Floats) -> None:
    first, second, summaries, w, pairs, with_w, squares = sums
    for j in range(len(theta)):
        w[1 + j] = theta[j]
    for j in range(len(summaries)):
        w[1 + len(theta) + j] = dot(summaries[j], effects)
    for p in range(len(pairs)):
        pairs[p] += effects[first[p]] * effects[second[p]]
    for j in range(len(w)):
        value = w[j]
        for i in range(len(effects)):
            with_w[j, i] += value * effects[i]
        for i in range(len(w)):
            squares[j, i] += value * w[i]


def pooled_predictor(
    chains: Sequence[Sums],
    links: Links,
    scale: float,
    origin: Floats,
    kept: Coefficients,
    populations: Sequence[Floats],
) -> GroupedPredictor:
    """In the units of y, whose coefficients are origin + scale·θ.

    The effects are regressed on θ over all sweeps, and then placed at the `kept` draws' θ.
    """
    places, k, count = _places(links), len(origin), sum(sums.squares[0, 0] for sums in chains)
    pairs, with_w, squares = (
        np.sum(parts, axis=0) / count for parts in list(zip(*chains, strict=True))[-3:]
    )
    mean, w = with_w[0, places], squares[0, 1:]
    pairs -= mean[links.first] * mean[links.second]
    with_w = scale**2 * (with_w[1:, places] - np.outer(w, mean)).T
    covariance = scale**2 * (squares[1:, 1:] - np.outer(w, w))[:k, :k]
    swept = Coefficients(origin + scale * w[:k], covariance)
    moments = scale * mean, scale**2 * pairs, with_w[:, :k], with_w[:, k:]
    predictor = predictor_from_moments(swept, links, *moments, populations)
    shift = kept.mean - swept.mean
    effects = tuple(replace(own, mean=own.mean + own.tilt @ shift) for own in predictor.effects)
    return replace(predictor, coefficients=kept, effects=effects)
