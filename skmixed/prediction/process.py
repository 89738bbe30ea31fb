"""What a fitted process in time adds to the linear predictor, at any time of any series.

Given the coefficients θ and the groups' effects b, a series' nodes are noisy observations of the
process, and a smoother S predicts it. An error in θ or b changes those observations too, so to all
that is uncertain, a row's x and z count as x − S·X and z − S·Z.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skmixed.core.rows import Rows, Series
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.latent.components import PROCESSES
from skmixed.latent.components.process import Nodes
from skmixed.latent.kalman import Filter

_BLOCK = 2**21  # nodes × draws at a time


class Timeline(NamedTuple):
    """The nodes of the series that some rows belong to, with those rows' times among them."""

    filter: Filter
    weights: Floats  # of each node, relative to the process's precision; 0 at a new time
    stored: Ints  # the record's nodes that it holds
    of_stored: Ints  # their places
    of_rows: Ints

    def smoothed(self, columns: Floats) -> Floats:
        """At the rows, from (w, all the record's nodes)."""
        own = np.zeros((len(columns), len(self.weights)))
        own[:, self.of_stored] = columns[:, self.stored]
        return self.filter.smoothed(own)[:, self.of_rows]


@saved_as("process_effects")
@dataclass(frozen=True)
class ProcessEffects:
    """Series g has the nodes from starts[g] to starts[g + 1], in the order of their times."""

    kind: str
    variance: float
    length_scale: float
    starts: Ints
    times: Floats
    weights: Floats  # the precision with which each node's rows show the process
    # What they show: their working response less all the rest of η. Where the effects' means differ
    # from their modes, a second row gives the means.
    residuals: Floats  # (1 or 2, nodes)
    X: Floats  # (k, nodes) the weighted means of the rows' columns
    Z: tuple[Floats, ...]  # (q, nodes) the same for each term
    # For each term, the level in which each series lies; −1 if it lies in several. Where the
    # effects of those reach a row through the process, only their tilt with θ counts, as part of X.
    parents: tuple[Ints, ...]

    def timeline(self, series: Series) -> Timeline:
        known = np.unique(series.levels[series.levels < len(self.starts) - 1]).astype(np.intp)
        sizes = self.starts[known + 1] - self.starts[known]
        stored = np.repeat(self.starts[known] - np.cumsum(sizes) + sizes, sizes) + np.arange(
            sizes.sum()
        )
        times, levels = (
            np.r_[self.times[stored], series.times],
            np.r_[np.repeat(known, sizes), series.levels],
        )
        nodes = Nodes.of(Series(times, levels, series.n_levels))
        of_stored, of_rows = np.split(nodes.of_row, [len(stored)])
        weights = np.zeros(len(nodes.times))
        weights[of_stored] = self.variance * self.weights[stored]
        found = Filter(PROCESSES[self.kind], nodes.gaps(), self.length_scale, weights)
        return Timeline(found, weights, stored, of_stored, of_rows)

    def means(self, timeline: Timeline) -> Floats:
        return timeline.smoothed(self.residuals[-1:])[0]

    def variances(self, timeline: Timeline) -> Floats:
        """Given θ and b."""
        return self.variance * timeline.filter.variances()[timeline.of_rows]

    def unexplained(self, rows: Rows, timeline: Timeline) -> Rows:
        """The rows with x − S·X and z − S·Z."""
        assert rows.series is not None
        terms, known = [], rows.series.levels < len(self.starts) - 1
        for term, columns, parents in zip(rows.terms, self.Z, self.parents, strict=True):
            own = known & (parents[np.where(known, rows.series.levels, 0)] == term.levels)
            terms.append(
                replace(term, Z=term.Z - (own * timeline.smoothed(columns)).T)
                if own.any()
                else term
            )
        return replace(rows, X=rows.X - timeline.smoothed(self.X).T, terms=tuple(terms))

    def draw_errors(self, timeline: Timeline, n_samples: int, rng: np.random.Generator) -> Floats:
        """Joint draws about `means`, (n, S): a path less its own smooth (Durbin and Koopman)."""
        out, size = np.empty((len(timeline.of_rows), n_samples)), len(timeline.weights)
        noise = np.divide(
            1.0, np.sqrt(timeline.weights), np.zeros(size), where=timeline.weights > 0
        )
        for start in range(0, n_samples, step := max(_BLOCK // max(size, 1), 1)):
            paths = timeline.filter.draw_paths(min(step, n_samples - start), rng)
            paths -= timeline.filter.smoothed(paths + noise * rng.standard_normal(paths.shape))
            out[:, start : start + step] = np.sqrt(self.variance) * paths[:, timeline.of_rows].T
        return out

    def at_modes(self) -> "ProcessEffects":
        return replace(self, residuals=self.residuals[:1])
