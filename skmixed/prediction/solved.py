"""The linear predictor of a model that the solver for several terms has fitted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skmixed.core.rows import Rows
from skmixed.core.typing import Floats
from skmixed.latent.maximum import Maximum, SolvedEffects
from skmixed.latent.solver.nesting import effect_starts
from skmixed.prediction.coupling import LevelPairs, find_links
from skmixed.prediction.latent import (
    Coefficients,
    ConditionalEffects,
    GroupedPredictor,
    GroupEffects,
    linked_predictor,
)


def _roots(solved: SolvedEffects, populations: list[Floats]) -> list[Floats]:
    """Each term's Λ, with exact zeros for an effect that has no variance."""
    matrix, start, roots = solved.system.loadings.root.matrix, 0, list[Floats]()
    for population in populations:
        own = slice(start, start := start + len(population))
        roots.append(matrix[own, own] * (population.diagonal() > 0)[:, None])
    return roots


def _times(matrices: Sequence[Floats], parts: Sequence[Floats]) -> Floats:
    """Each term's (w, G, q) with its matrix applied to every level, stacked as (N, w)."""
    stacked = []
    for matrix, part in zip(matrices, parts, strict=True):
        width, levels, q = part.shape
        stacked.append((part.reshape(-1, q) @ matrix.T).reshape(width, levels * q).T)
    return np.ascontiguousarray(np.concatenate(stacked))


def solved_predictor(maximum: Maximum, rows: Rows) -> GroupedPredictor:
    solved, coefficients = maximum.effects, Coefficients(maximum.theta, maximum.theta_covariance)
    assert isinstance(solved, SolvedEffects)
    if not maximum.populations:
        k = len(maximum.theta)
        none = GroupEffects(
            np.empty((0, 1)), np.empty((0, 1, k)), np.empty((0, 1, 1)), np.zeros((1, 1))
        )
        return GroupedPredictor(coefficients, (none,))
    system, roots, starts = (
        solved.system,
        _roots(solved, maximum.populations),
        effect_starts(rows.terms),
    )
    links, pattern = find_links(rows.terms, rows.weights), system.pattern

    def effects(values: Floats) -> Floats:
        return _times(roots, pattern.by_term(values))

    def covariances(pairs: LevelPairs) -> Floats:
        left, right = (roots[t] for t in pairs.terms)
        first, second = (
            starts[t] + len(roots[t]) * levels[:, None] + np.arange(len(roots[t]))
            for t, levels in zip(pairs.terms, pairs.levels, strict=True)
        )
        blocks = system.inverse[pattern.locate(first[:, :, None], second[:, None, :])]
        a, b = pairs.columns
        transform = (left[a, :, None] * right[b, None, :]).reshape(len(a), -1)
        return (blocks.reshape(len(blocks), -1) @ transform.T).ravel()

    summaries = np.empty(links.summaries.shape[::-1])
    weights = [part.transpose(2, 0, 1) for part in links.by_term(links.summaries)]
    summaries[:, pattern.places] = _times([root.T for root in roots], weights).T
    variance = solved.unit_variance
    given = ConditionalEffects(
        mean=effects(solved.modes[None])[:, 0],
        tilt=effects(solved.tilt),
        pairs=variance * np.concatenate([covariances(pairs) for pairs in links.levels]),
        with_summaries=variance * effects(system.solve(summaries)),
    )
    predictor = linked_predictor(coefficients, links, given, maximum.populations)
    if solved.means is None:
        return predictor
    return replace(predictor, averaged=tuple(links.by_term(effects(solved.means[None])[:, 0])))
