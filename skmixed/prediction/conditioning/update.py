"""A grouped predictor, given a site for each added row. θ keeps its mean and its covariance."""

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from skmixed.core.rows import Rows, Term
from skmixed.core.sites import Sites
from skmixed.core.typing import Floats, Ints
from skmixed.prediction.conditioning.by_level import ByLevel, overlaid, padded
from skmixed.prediction.conditioning.loadings import Variables
from skmixed.prediction.conditioning.posterior import Posterior, diagonal
from skmixed.prediction.conditioning.series import JoinedProcess, Smoother, floored, versions
from skmixed.prediction.coupling import Coupling
from skmixed.prediction.latent import GroupedPredictor, GroupEffects
from skmixed.prediction.process import ProcessEffects


class Update:
    """The sites are in d, each row's η less the fit's own mean.

    The terms of `rows` count the added levels too, whose codes follow the fit's own.
    """

    def __init__(self, predictor: GroupedPredictor, rows: Rows) -> None:
        self._own, self._rows = predictor, rows
        counts = [term.n_levels for term in rows.terms]
        self._variables = Variables(predictor, counts)
        seen = as_fitted(predictor, rows)
        # The rows' η before the update, without the offset: at the modes, and then at any means.
        self.centers = [own.latent(seen, with_variance=False).mean for own in versions(predictor)]
        if (process := predictor.process) and rows.series:
            rows = process.unexplained(rows, process.timeline(rows.series))
        self._unexplained = rows
        matrix, involved, signs = self._variables.loadings(dict(enumerate(rows.terms)))
        self._loadings, self._involved = matrix[:, signs > 0], involved[signs > 0]
        finest = int(np.argmax(counts))
        of_finest = self._variables.own(finest, rows.terms[finest].levels)
        self._first = np.isin(self._involved, of_finest)

    def means(self, sites: Sites) -> Floats:
        """Of each row's d."""
        _, smoother, moves = self._solved(sites.precision, sites.linear[:, None], means_only=True)
        means = self._loadings @ moves
        if smoother:
            means += smoother.moves(sites.linear[:, None] - sites.precision[:, None] * means)
        return np.asarray(means[:, 0])

    def moments(self, sites: Sites) -> tuple[Floats, Floats]:
        """The mean of each row's d, and its variance given θ, in a model without a process."""
        posterior, _, moves = self._solved(sites.precision, sites.linear[:, None])
        return self._loadings @ moves[:, 0], posterior.covariances(self._loadings)[:, 0, 0]

    def predictor(self, precision: Floats, *linears: Floats) -> GroupedPredictor:
        """From the sites' precision, and their linear part about each of `centers`."""
        own, rows, tilted = self._own, self._unexplained, self._unexplained.X.copy()
        for term, effects in zip(rows.terms, own.effects, strict=True):
            for column in range(term.Z.shape[1]):
                tilted += term.Z[:, column, None] * padded(effects.tilt[:, column], term.levels)
        pulls = np.column_stack([*linears, -precision[:, None] * tilted])
        posterior, _, moves = self._solved(precision, pulls)
        parts = [self._term(t, posterior, moves, len(linears)) for t in range(len(rows.terms))]
        after = GroupedPredictor(
            own.coefficients,
            tuple(effects for effects, _ in parts),
            cast(Coupling, posterior) if len(parts) > 1 else None,
            tuple(means for _, means in parts) if len(linears) > 1 else None,
        )
        if own.process is None:
            return after
        weights = floored(own.process, precision)
        working = np.array(self.centers[: len(linears)]) + np.array(linears) / weights
        process = JoinedProcess.of(own, after, self._rows, weights, working)
        return replace(after, process=cast(ProcessEffects, process))

    def _solved(
        self, precision: Floats, linear: Floats, means_only: bool = False
    ) -> tuple[Posterior, Smoother | None, Floats]:
        """The last is the variables' mean under each column of linear parts."""
        weighted, smoother = diagonal(precision) @ self._loadings, None
        if self._own.process and self._rows.series:
            smoother = Smoother(self._own.process, self._rows.series, precision)
            weighted, linear = smoother.sparse_remainders(weighted), smoother.remainders(linear)
        information = (self._loadings.T @ weighted).tocsr()
        posterior = Posterior(self._variables, self._involved, information, self._first, means_only)
        return posterior, smoother, posterior.solve(self._loadings.T @ linear)

    def _term(
        self, t: int, posterior: Posterior, moves: Floats, n_centers: int
    ) -> tuple[GroupEffects, Any]:
        """Its effects and their means. `moves` has a column for each centre, then for each of θ."""
        own, term = self._own.effects[t], self._rows.terms[t]
        (_, q), variables = own.mean.shape, self._variables

        def loadings(levels: Ints) -> Any:
            units = Term(np.tile(np.eye(q), (len(levels), 1)), np.repeat(levels, q), term.n_levels)
            return variables.loadings({t: units})

        def moved(before: Floats, columns: Any, levels: Ints) -> Floats:
            shifts = posterior.split(loadings(levels))[0] @ moves[:, columns]
            return padded(before, levels) + shifts.reshape(len(levels), *before.shape[1:])

        def covariances(levels: Ints) -> Floats:
            return posterior.whole_covariances(loadings(levels), q)

        def array(before: Floats, at: Any) -> Any:
            if len(self._rows.terms) > 1:  # a coupling carries the update to every level
                return ByLevel((term.n_levels, *before.shape[1:]), at)
            levels = np.unique(term.levels[term.levels < term.n_levels])
            return overlaid(before, term.n_levels, levels, at(levels))

        def updated(before: Floats, columns: Any) -> Any:
            return array(before, partial(moved, before, columns))

        effects = replace(
            own,
            mean=updated(own.mean, 0),
            tilt=updated(own.tilt, slice(n_centers, None)),
            covariance=array(own.covariance, covariances),
        )
        averaged = self._own.averaged
        return effects, updated(averaged[t], 1) if averaged and n_centers > 1 else None


def as_fitted(predictor: GroupedPredictor, rows: Rows) -> Rows:
    """As the fit's own predictor takes them: the added levels are new."""
    pairs = zip(rows.terms, predictor.effects, strict=True)
    return replace(rows, terms=tuple(replace(t, n_levels=len(own.mean)) for t, own in pairs))


def given_normal(
    predictor: GroupedPredictor, rows: Rows, y: Floats, variance: float | Floats
) -> GroupedPredictor:
    """Given y = η + a normal error of this variance, with η free of the offset. It is exact."""
    update, precision = Update(predictor, rows), np.ones(len(y)) / variance
    return update.predictor(precision, precision * (y - update.centers[0]))
