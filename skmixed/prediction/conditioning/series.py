"""A process in time, given further rows: they join the nodes of their series."""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
from scipy.sparse import csr_array

from skmixed.core.rows import Rows, Series
from skmixed.core.typing import Floats, Ints
from skmixed.latent.components import PROCESSES
from skmixed.latent.components.process import Nodes
from skmixed.latent.kalman import Filter
from skmixed.prediction.conditioning.by_level import ranges
from skmixed.prediction.latent import GroupedPredictor
from skmixed.prediction.process import ProcessEffects, Timeline

_LEAST_WEIGHT = 1e-12  # times the process's precision; a row of no trials has none


def versions(predictor: GroupedPredictor) -> list[GroupedPredictor]:
    """At the modes, and then at the means if it has those too."""
    return [predictor] if predictor.averaged is None else [predictor.at_modes(), predictor]


def _stored(process: ProcessEffects, levels: Ints) -> tuple[Ints, Ints]:
    """The fit's nodes in these sorted series, and the place of each one's series among them."""
    known = levels[levels < len(process.starts) - 1]
    return ranges(process.starts[known], process.starts[known + 1])


class Smoother:
    """Of the process at the added rows, given their sites and the fit's nodes."""

    def __init__(self, process: ProcessEffects, series: Series, precision: Floats) -> None:
        levels, self._series = np.unique(series.levels, return_inverse=True)
        stored, owners = _stored(process, levels)
        times = np.r_[process.times[stored], series.times]
        nodes = Nodes.of(Series(times, np.r_[owners, self._series], len(levels)))
        self._of_rows, self._precision = nodes.of_row[len(stored) :], precision
        weights = np.r_[process.weights[stored], floored(process, precision)]
        self._weights = np.bincount(nodes.of_row, weights)
        relative = process.variance * self._weights
        self._filter = Filter(PROCESSES[process.kind], nodes.gaps(), process.length_scale, relative)

    def moves(self, linear: Floats) -> Floats:
        """Of the process's mean, under each column of the sites' linear parts."""
        sums = [np.bincount(self._of_rows, column, len(self._weights)) for column in linear.T]
        values = np.reshape(sums, (-1, len(self._weights))) / self._weights
        return self._filter.smoothed(values)[:, self._of_rows].T

    def remainders(self, linear: Floats) -> Floats:
        """What is left of them for the effects, once the process is integrated out."""
        return linear - self._precision[:, None] * self.moves(linear)

    def sparse_remainders(self, linear: csr_array) -> csr_array:
        """Series are independent, so each packs its own few columns into one dense array."""
        entries, width = linear.tocoo(), max(linear.shape[1], 1)
        pairs, places = np.unique(
            self._series[entries.row] * width + entries.col, return_inverse=True
        )
        starts = np.searchsorted(pairs, np.arange(self._series.max() + 2) * width)
        slots = np.arange(len(pairs)) - starts[pairs // width]
        dense = np.zeros((len(self._series), np.diff(starts).max()))
        dense[entries.row, slots[places]] = entries.data
        held, rows = ranges(starts[self._series], starts[self._series + 1])
        values = self.remainders(dense)[rows, slots[held]]
        return csr_array((values, (rows, pairs[held] % width)), linear.shape)


def floored(process: ProcessEffects, precision: Floats) -> Floats:
    return np.maximum(precision, _LEAST_WEIGHT / max(process.variance, 1e-100))


class _Local(NamedTuple):
    """A record of just the series that some rows belong to, and those rows' codes in it."""

    process: ProcessEffects
    series: Series
    timeline: Timeline


@dataclass(frozen=True)
class JoinedProcess:
    """Stands in for `ProcessEffects`. It joins the nodes of a series when that is asked for."""

    before: GroupedPredictor  # the fit's own
    after: GroupedPredictor  # the updated effects, without a process
    rows: Rows  # the added ones, in the order of their series
    weights: Floats
    residuals: Floats  # (1 or 2, n) from the updated effects

    @classmethod
    def of(
        cls,
        before: GroupedPredictor,
        after: GroupedPredictor,
        rows: Rows,
        weights: Floats,
        working: Floats,
    ) -> "JoinedProcess":
        """`working` is the rows' working response, for the modes and for any means."""
        fitted = [own.latent(rows, with_variance=False).mean for own in versions(after)]
        order = np.argsort(cast(Series, rows.series).levels, kind="stable")
        return cls(before, after, rows.take(order), weights[order], (working - fitted)[:, order])

    def timeline(self, series: Series) -> _Local:
        levels, places = np.unique(series.levels, return_inverse=True)
        process = self._of_series(levels)
        local = Series(series.times, places, len(levels))
        return _Local(process, local, process.timeline(local))

    def means(self, local: _Local) -> Floats:
        return local.process.means(local.timeline)

    def variances(self, local: _Local) -> Floats:
        return local.process.variances(local.timeline)

    def unexplained(self, rows: Rows, local: _Local) -> Rows:
        return local.process.unexplained(replace(rows, series=local.series), local.timeline)

    def draw_errors(self, local: _Local, n_samples: int, rng: np.random.Generator) -> Floats:
        return local.process.draw_errors(local.timeline, n_samples, rng)

    def at_modes(self) -> "JoinedProcess":
        return replace(self, residuals=self.residuals[:1])

    def _of_series(self, levels: Ints) -> ProcessEffects:
        own, added = cast(ProcessEffects, self.before.process), cast(Series, self.rows.series)
        stored, of_stored = _stored(own, levels)
        ends = np.searchsorted(added.levels, levels, "right")
        held, of_added = ranges(np.searchsorted(added.levels, levels), ends)
        rows, owners, n_old = self.rows.take(held), np.r_[of_stored, of_added], len(stored)
        residuals = np.hstack(
            [own.residuals[: len(self.residuals), stored], self.residuals[:, held]]
        )
        X, Zs, parents = np.vstack([own.X[:, stored].T, rows.X]), [], []
        for t, term in enumerate(rows.terms):
            Z = np.vstack([own.Z[t][:, stored].T, term.Z])
            later = np.where(term.levels < term.n_levels, term.levels, -1)
            within = np.r_[own.parents[t][levels[of_stored]], later]
            # The fit's nodes are residuals from its own effects.
            old = np.flatnonzero(within[:n_old] >= 0)
            for row, (start, end) in zip(residuals, self._centers(t), strict=False):
                row[old] -= np.sum(Z[old] * (end[within[old]] - start[within[old]]), axis=1)
            parent = np.full(len(levels), -1)
            parent[owners] = within
            parent[owners[parent[owners] != within]] = -1
            crossing = np.flatnonzero((parent[owners] < 0) & (within >= 0))
            tilt = self.after.effects[t].tilt[within[crossing]]
            X[crossing] += np.einsum("iq,iqk->ik", Z[crossing], tilt)
            Zs.append(Z)
            parents.append(parent)
        times = np.r_[own.times[stored], added.times[held]]
        nodes = Nodes.of(Series(times, owners, len(levels)))
        weights = np.r_[own.weights[stored], self.weights[held]]
        totals, shape = np.bincount(nodes.of_row, weights), (len(nodes.times), len(weights))
        shares = (weights / totals[nodes.of_row], (nodes.of_row, np.arange(len(weights))))
        average = csr_array(shares, shape)
        return replace(
            own,
            starts=np.searchsorted(nodes.levels, np.arange(len(levels) + 1)),
            times=nodes.times,
            weights=totals.astype(float),
            residuals=(average @ residuals.T).T,
            X=(average @ X).T,
            Z=tuple((average @ Z).T for Z in Zs),
            parents=tuple(parents),
        )

    def _centers(self, t: int) -> list[tuple[Floats, Floats]]:
        """A term's modes before and after, and then any means."""
        before, after = self.before, self.after
        means = (
            [(before.averaged[t], after.averaged[t])] if before.averaged and after.averaged else []
        )
        return [(before.effects[t].mean, after.effects[t].mean), *means]
