"""The linear predictor of a model that the solver for several terms has fitted."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from skmixed.core.rows import Rows, Series, Term
from skmixed.core.typing import Floats, Ints
from skmixed.latent.components.process import Path
from skmixed.latent.maximum import Maximum, SolvedEffects
from skmixed.latent.solver.nesting import effect_starts
from skmixed.prediction.coupling import LevelPairs, find_links, loadings_on
from skmixed.prediction.latent import (
    Coefficients,
    ConditionalEffects,
    GroupedPredictor,
    GroupEffects,
    linked_predictor,
)
from skmixed.prediction.process import ProcessEffects

_LEAST_WEIGHT = 1e-12  # of a row that says next to nothing, as one of no trials does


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


def solved_predictor(maximum: Maximum, rows: Rows, path: Path | None = None) -> GroupedPredictor:
    predictor = _of_terms(maximum, rows)
    return (
        predictor
        if path is None
        else replace(predictor, process=_process(maximum, rows, path, predictor))
    )


def _process(maximum: Maximum, rows: Rows, path: Path, rest: GroupedPredictor) -> ProcessEffects:
    solved, fitted, nodes = cast(SolvedEffects, maximum.effects), maximum.path, path.nodes
    assert fitted is not None
    of_rows = rows.weights / maximum.dispersion if solved.weights is None else solved.weights
    of_rows = np.maximum(of_rows, _LEAST_WEIGHT / solved.unit_variance)
    weights = np.bincount(nodes.of_row, of_rows).astype(float)

    def means(columns: Floats) -> Floats:
        sums = [np.bincount(nodes.of_row, of_rows * column) for column in columns.T]
        return np.reshape(sums, (-1, len(weights))) / weights

    # The residuals of which the fitted path is the smooth: weight·(residual − path) = P·path/τ.
    loadings = solved.system.loadings
    u = np.array([solved.modes] if solved.means is None else [solved.modes, solved.means])
    values, root = (
        np.s_[:, : len(weights) * path.process.n_states : path.process.n_states],
        loadings.root.matrix[-1, -1],
    )
    residuals = root * u[values] + loadings.prior_times(u)[values] / (
        root * solved.unit_variance * weights
    )
    series, X = cast(Series, rows.series), rows.X.copy()
    parents = tuple(_parents(series, term) for term in rows.terms)
    for term, effects, own in zip(rows.terms, rest.effects, parents, strict=True):
        crossing = np.flatnonzero(own[series.levels] < 0 if term.n_levels else ())
        X[crossing] += np.einsum(
            "iq,iqk->ik", term.Z[crossing], effects.tilt[term.levels[crossing]]
        )
    starts = np.r_[0, np.cumsum(np.bincount(nodes.levels))]
    return ProcessEffects(
        path.process.function,
        fitted.variance,
        fitted.length_scale,
        starts,
        nodes.times,
        weights,
        residuals,
        means(X),
        tuple(means(term.Z) for term in rows.terms),
        parents,
    )


def _parents(series: Series, term: Term) -> Ints:
    parents = np.full(series.n_levels, -1, dtype=np.int32)
    if term.n_levels:
        parents[series.levels] = term.levels
        parents[series.levels[parents[series.levels] != term.levels]] = -1
    return parents


def _of_terms(maximum: Maximum, rows: Rows) -> GroupedPredictor:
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

    def covariances_with(summaries: Floats) -> Floats:
        scaled = np.zeros((summaries.shape[1], len(pattern.places)))
        weights = [part.transpose(2, 0, 1) for part in links.by_term(summaries)]
        scaled[:, pattern.places[: starts[-1]]] = _times([root.T for root in roots], weights).T
        return solved.unit_variance * effects(system.solve(scaled))

    given = ConditionalEffects(
        mean=effects(solved.modes[None])[:, 0],
        tilt=effects(solved.tilt),
        pairs=solved.unit_variance * np.concatenate([covariances(pairs) for pairs in links.levels]),
        with_summaries=covariances_with(links.summaries),
    )
    predictor = linked_predictor(coefficients, links, given, maximum.populations)
    if predictor.coupling and (coarser := links.coarser_effects()) is not None:
        exact = loadings_on(coarser, covariances_with(coarser))
        predictor = replace(predictor, coupling=replace(predictor.coupling, exact=exact))
    if solved.means is None:
        return predictor
    return replace(predictor, averaged=tuple(links.by_term(effects(solved.means[None])[:, 0])))
