"""The full likelihood by expectation propagation (Rasmussen and Williams, sections 3.6 and 5.5).

Each site's data stand as a pseudo-observation z = field + N(0, D), chosen so that the posterior's
means and variances are right. Laplace's method matches the mode instead, which fails where a site
holds one 0 or 1. With A = (K + D)⁻¹ and a = A z, the score in K is that of the Gaussian model of z.
A problem `at_modes` matches the modes all the same, and its score gains a term.

Effects beside the field join that Gaussian model, so each cell has a pseudo-observation of its own.
All blocks share the effects, and so must sweep together.
"""

from collections.abc import Callable, Iterator
from copy import copy
from typing import TypeVar

import numpy as np

from skmixed.core.parallel import parallel_map
from skmixed.core.typing import Floats
from skmixed.latent.secants import Point
from skmixed.methods.spatial.effects import Posterior, Prior
from skmixed.methods.spatial.full.batch import Batch, Trial
from skmixed.methods.spatial.full.blocks import Block
from skmixed.methods.spatial.full.expansion import Expansion, integrated
from skmixed.methods.spatial.problem import FittedEffects, Problem

Result = TypeVar("Result")

# Sweeps stop when the posterior means move by under this many standard deviations, or run out.
_TOLERANCE, _MOST_SWEEPS = 3e-4, 60
_BLOCKS_IN_BATCH = 8
_BATCHES_AT_ONCE = 16  # whose results wait in memory to be summed


class FullLikelihood:
    """Of the parameters of a `Problem`."""

    def __init__(self, problem: Problem, blocks: list[Block]) -> None:
        starts = range(0, len(blocks), _BLOCKS_IN_BATCH)
        self.problem = problem
        self.batches = [Batch(problem, blocks[s : s + _BLOCKS_IN_BATCH]) for s in starts]
        # Of the last call, if there are effects: their posterior, and their derivatives in θ.
        self.effects: Posterior | None = None
        self.tilt = np.empty((0, problem.k))
        self._parameters: Floats = np.empty(0)

    def of(self, problem: Problem) -> "FullLikelihood":
        """For the same cells under another covariance, starting from these pseudo-observations."""
        twin = copy(self)
        twin.problem = problem
        return twin

    def expand(self, parameters: Floats, tolerance: float = _TOLERANCE) -> Expansion:
        problem, k = self.problem, self.problem.k
        covariance, prior = problem.covariance(parameters), problem.prior(parameters)
        size, observed = 2 + problem.has_nugget, problem.observed(parameters)
        trial = Trial(parameters[:k], covariance, size, observed, prior)

        def alone(batch: Batch) -> Expansion:
            batch.begin(trial)
            for left in reversed(range(_MOST_SWEEPS)):
                if (settled := batch.sweep(None) < tolerance or observed.model.linear) or not left:
                    break
                batch.advance()
            return batch.expand(None, settled)

        if prior is None:
            return _total(self._each(alone))
        effects, settled = self._together(trial, prior, tolerance)
        given = _total(self._each(lambda batch: batch.expand(effects, settled)))
        self.effects, self._parameters = effects, parameters.copy()
        self.tilt = -effects.covariance @ given.curvature[k : k + len(effects.mean), :k]
        return integrated(given, prior, effects, size)

    def _together(self, trial: Trial, prior: Prior, tolerance: float) -> tuple[Posterior, bool]:
        """The effects' posterior at the fixed point, and whether that was reached."""

        def posterior(prepare: Callable[[Batch], None]) -> Posterior:
            def of_batch(batch: Batch) -> Floats:
                prepare(batch)
                return batch.about_effects()

            found = np.asarray(sum(self._each(of_batch)))
            return prior.posterior(found[:-1], found[-1])

        effects = posterior(lambda batch: batch.begin(trial))
        if trial.observed.model.linear:
            return effects, True
        for _ in range(_MOST_SWEEPS):
            sizes = list(self._each(lambda batch, given=effects: batch.sweep(given)))  # type: ignore[misc]
            if np.mean(np.square(sizes)) < tolerance**2:
                return effects, True
            effects = posterior(Batch.advance)
        return effects, False

    def _each(self, function: Callable[[Batch], Result]) -> Iterator[Result]:
        """In order. Several batches do not keep their matrices, which would fill the memory."""

        def released(batch: Batch) -> Result:
            found = function(batch)
            if len(self.batches) > 1:
                batch.release()
            return found

        for start in range(0, len(self.batches), _BATCHES_AT_ONCE):
            some = self.batches[start : start + _BATCHES_AT_ONCE]
            n_jobs = self.problem.n_jobs if len(some) > 1 else 1
            yield from parallel_map(released, some, n_jobs, require="sharedmem")

    def pseudo_observations(self) -> Floats:
        """Each unit's precision, and that times its value, at the last parameters. They come from
        the last set that holds the unit, where its cavity rests on the nearest neighbours."""
        sites = np.ones((2, 1 + max(batch.units.max() for batch in self.batches)))
        for batch in self.batches:
            sites[:, batch.units] = batch.next
        return sites

    def fitted(self, parameters: Floats) -> FittedEffects | None:
        if self.problem.effects is None:
            return None
        if not np.array_equal(parameters, self._parameters):
            self.expand(parameters)
        assert self.effects is not None
        return FittedEffects(self.effects, self.tilt, self.pseudo_observations())

    def __call__(self, parameters: Floats, tolerance: float = _TOLERANCE) -> Point:
        found = self.expand(parameters, tolerance)
        return Point(found.value, found.score, found.information())


def _total(parts: Iterator[Expansion]) -> Expansion:
    total = next(parts)
    for part in parts:
        total = Expansion(*(first + second for first, second in zip(total, part, strict=True)))  # type: ignore[operator]
    return total
