"""The full likelihood by expectation propagation (Rasmussen and Williams, sections 3.6 and 5.5).

Each site's data stand as a pseudo-observation z = field + N(0, D), chosen so that the posterior's
means and variances are right. Laplace's method matches the mode instead, which fails where a site
holds one 0 or 1. With A = (K + D)⁻¹ and a = A z, the score in K is that of the Gaussian model of z.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.spatial.distance import cdist

from skmixed.core.parallel import in_blocks
from skmixed.core.typing import Floats, Ints
from skmixed.latent.secants import Point, positive_definite
from skmixed.methods.spatial.covariance import Covariance
from skmixed.methods.spatial.full.blocks import Block
from skmixed.methods.spatial.full.gaussian import gaussian_terms, inverse_root, leave_one_out
from skmixed.methods.spatial.full.moments import Match, match_moments
from skmixed.methods.spatial.problem import Problem, cells_at, site_features, site_sums

# Sweeps stop when the posterior means move by under this many standard deviations, or run out.
_TOLERANCE, _MOST_SWEEPS = 3e-4, 60
_LEAST_DAMPING = 0.2  # the smallest share of an update that is taken, so that sweeps never stall
_LEAST_NOISE = 1e-8  # of the field's variance: it keeps K + D regular under huge counts
# Far from the peak the observed curvature misleads a Newton step. It is kept within these
# multiples of Fisher's information.
_CURVATURE_RATIOS = (0.1, 3.0)
_DIFFERENCE_STEP = 0.1  # on the link scale: wide, so that the quadrature's error does not show
_BLOCKS_IN_BATCH = 8


class Expansion(NamedTuple):
    """The log-likelihood and its derivatives. Every part adds up over the blocks."""

    value: float
    score: Floats
    curvature: Floats
    fisher: Floats  # of the Gaussian model of z, for the covariance parameters
    # (covariance parameters, k, k): minus the derivatives of θ's curvature
    curvature_slopes: Floats
    unsettled: int  # how many batches ran out of sweeps

    def information(self) -> Floats:
        """The curvature, made positive definite: far from the peak it is not.

        The Schur complement of θ's block is clipped to `_CURVATURE_RATIOS` times Fisher's.
        """
        k, information = self.curvature_slopes.shape[1], self.curvature.copy()
        if not np.isfinite(information).all():  # a step that overflowed, which the search shortens
            return information
        information[:k, :k] = positive_definite(information[:k, :k])
        across = information[:k, k:]
        through_theta = across.T @ np.linalg.solve(information[:k, :k], across)
        fisher = positive_definite(self.fisher)
        fisher += np.diag(1e-9 * np.diag(fisher) + 1e-12)
        ratios, directions = eigh(information[k:, k:] - through_theta, fisher)
        directions = fisher @ directions
        information[k:, k:] = (directions * np.clip(ratios, *_CURVATURE_RATIOS)) @ directions.T
        information[k:, k:] += through_theta
        return information


def signed_sets(blocks: list[Block]) -> Iterator[tuple[float, Ints]]:
    """The sets of sites whose log-likelihoods, times these signs, add up to the whole."""
    for block in blocks:
        yield 1.0, block.sites
        if len(block.given):
            yield -1.0, block.given


class _Batch:
    """Sets of sites side by side, whose moments are matched in one call.

    It remembers its pseudo-observations, on the scale of the link, for the next call.
    """

    def __init__(self, problem: Problem, blocks: list[Block]) -> None:
        self.signs, sets = zip(*signed_sets(blocks), strict=True)
        members, ends = np.concatenate(sets), np.cumsum([len(sites) for sites in sets])
        self.parts = [slice(end - len(sites), end) for end, sites in zip(ends, sets, strict=True)]
        self.points, self.cells = problem.points[members], cells_at(problem.cells, members)
        self.members = members
        self.site_signs = np.repeat(self.signs, [len(sites) for sites in sets])
        self.last: Floats | None = None

    def _propagate(
        self, eta: Floats, matrices: list[Floats], total: float, tolerance: float
    ) -> tuple[list[Floats], Floats, Match, bool]:
        """Parallel updates of all sites, until they settle.

        Returns each set's `inverse_root`; D stacked on the rows of `leave_one_out`; the moments
        matched under those cavities; and whether it settled.
        """
        cells, n = self.cells, len(self.points)
        level = site_sums(cells, eta) / np.diff(cells.starts)
        if self.last is None:
            sites = match_moments(cells, eta, np.zeros(n), np.full(n, total)).sites
        else:
            sites = np.array([self.last[0], self.last[1] - self.last[0] * level])
        damping, before = 1.0, np.zeros(n)
        for _ in range(_MOST_SWEEPS):
            noise, values = np.maximum(1 / sites[0], _LEAST_NOISE * total), sites[1] / sites[0]
            roots = [inverse_root(K, noise[p]) for K, p in zip(matrices, self.parts, strict=True)]
            by_set = zip(roots, self.parts, strict=True)
            a, own, mean, variance = np.hstack(
                [leave_one_out(R, values[p], noise[p]) for R, p in by_set]
            )
            match = match_moments(cells, eta, mean, variance)
            change, spread = match.sites - sites, 1 / (1 / variance + match.sites[0])
            # The change of each posterior mean, in standard deviations. `size` adds the relative
            # change of each variance.
            moved = (change[1] - change[0] * (mean + variance * a)) * np.sqrt(spread)
            size = np.sqrt(np.mean(moved**2 + (change[0] * spread) ** 2))
            if before.any():
                # Parallel updates overshoot. If the last step left the share `kept` of its
                # residual, 1/(1 − kept) times it would have left none (Aitken); at most twice it.
                kept = moved @ before / (before @ before)
                damping = float(np.clip(damping / max(1 - kept, 0.5), _LEAST_DAMPING, 1.0))
            sites, before = sites + damping * change, moved
            if size < tolerance:
                self.last = np.array([sites[0], sites[1] + sites[0] * level])
                break
        return roots, np.array([noise, a, own, mean, variance]), match, size < tolerance

    def _higher_derivatives(
        self, eta: Floats, mean: Floats, variance: Floats, match: Match
    ) -> tuple[Floats, Floats, Floats]:
        """The second to fourth derivatives of each site's log mass, in its cavity's mean."""
        step = _DIFFERENCE_STEP
        moved = (match_moments(self.cells, eta, mean + s, variance) for s in (-step, step))
        second, low, high = (-1 / (variance + 1 / m.sites[0]) for m in (match, *moved))
        return second, (high - low) / (2 * step), (high - 2 * second + low) / step**2

    def expand(
        self, theta: Floats, covariance: Covariance, size: int, tolerance: float
    ) -> Expansion:
        """`size` covariance parameters: σ², log φ, and perhaps τ²."""
        cells, k, signs = self.cells, len(theta), self.site_signs
        eta = cells.linear_predictor(theta)
        distances = [cdist(self.points[part], self.points[part]) for part in self.parts]
        matrices = [covariance.among(matrix) for matrix in distances]
        roots, state, match, settled = self._propagate(eta, matrices, covariance.total, tolerance)
        noise, a, own, mean, variance = state
        weights = cells.terms(eta + (mean + variance * a)[cells.groups])[2]
        features = site_features(cells, weights)
        sets = [
            gaussian_terms(covariance, size, apart, K, root, noise[p], features[:, p], a[p])
            for p, apart, K, root in zip(self.parts, distances, matrices, roots, strict=True)
        ]
        score, curvature, curvature_slopes = (
            np.tensordot(self.signs, [one[i] for one in sets], 1) for i in range(3)
        )
        fisher = curvature[k:, k:].copy()
        # A site's rows may differ in their features, which tells of θ whatever the field is.
        within, cell_signs = cells.columns - features[:, cells.groups], signs[cells.groups]
        score[:k] += within @ (cell_signs * match.cell_scores)
        curvature[:k, :k] += (within * (cell_signs * weights)) @ within.T

        # The rest is each site's log mass f(mean, variance), less that of its pseudo-observation.
        # By the heat equation, ∂f/∂variance = (f″ + f′²)/2. At the fixed point f′ and f″ are
        # the pseudo-observation's, so the gaps in the score only make up for stopping early.
        by_variance = np.hstack([one.of_diagonal for one in sets]) / own**2
        by_mean = np.hstack([one.of_dual for one in sets]) / own - a * by_variance
        first = site_sums(cells, match.cell_scores)
        (second, third, fourth) = self._higher_derivatives(eta, mean, variance, match)
        score += by_mean @ (signs * (first - a))
        score += by_variance @ (signs * (second + first**2 + own - a**2) / 2)
        across = (by_mean * (signs * third / 2)) @ by_variance.T
        curvature -= across + across.T
        curvature -= (by_variance * (signs * (fourth / 4 + a * third))) @ by_variance.T
        masses = match.log_masses + site_sums(cells, cells.constants)
        diagonal = np.concatenate([np.diag(root) for root in roots])
        value = signs @ (masses - a * mean / 2 + np.log(diagonal / np.sqrt(own)))
        return Expansion(value, score, curvature, fisher, curvature_slopes, int(not settled))


class FullLikelihood:
    """Of the parameters (θ, σ², log φ), with or without τ² after them."""

    def __init__(self, problem: Problem, blocks: list[Block]) -> None:
        self.k, self.nu, self.n_jobs = problem.k, problem.nu, problem.n_jobs
        starts = range(0, len(blocks), _BLOCKS_IN_BATCH)
        self.batches = [_Batch(problem, blocks[s : s + _BLOCKS_IN_BATCH]) for s in starts]

    def expand(self, parameters: Floats, tolerance: float = _TOLERANCE) -> Expansion:
        theta, rest = parameters[: self.k], parameters[self.k :]
        covariance = Covariance.of(rest, self.nu)

        def of_batch(which: slice) -> Expansion:
            return self.batches[which.start].expand(theta, covariance, len(rest), tolerance)

        parts = in_blocks(of_batch, len(self.batches), 1, self.n_jobs)
        return Expansion(*(np.sum(part, axis=0) for part in zip(*parts, strict=True)))

    def noise(self) -> Floats:
        """Each site's D, at the last parameters."""
        noise = np.ones(1 + max(batch.members.max() for batch in self.batches))
        for batch in self.batches:
            if batch.last is not None:
                noise[batch.members] = 1 / batch.last[0]
        return noise

    def __call__(self, parameters: Floats) -> Point:
        found = self.expand(parameters)
        return Point(found.value, found.score, found.information())
