"""Expectation propagation in a few blocks side by side, whose moments are matched in one call."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from skmixed.core.typing import Floats, Ints
from skmixed.methods.spatial.covariance import Covariance
from skmixed.methods.spatial.dispersion import Observed
from skmixed.methods.spatial.effects import Posterior, Prior
from skmixed.methods.spatial.full.blocks import Block
from skmixed.methods.spatial.full.expansion import Expansion
from skmixed.methods.spatial.full.gaussian import GaussianSet, GaussianTerms
from skmixed.methods.spatial.full.moments import Match, match_sites
from skmixed.methods.spatial.problem import Problem, cells_at, site_features, site_sums

_LEAST_DAMPING = 0.2  # the smallest share of an update that is taken, so that sweeps never stall
_LEAST_NOISE = 1e-8  # of the field's variance: it keeps K + D regular under huge counts
_DIFFERENCE_STEP = 0.1  # on the link scale: wide, so that the quadrature's error does not show


class Trial(NamedTuple):
    """The model at one value of the parameters."""

    theta: Floats
    covariance: Covariance
    size: int  # of the covariance's parameters: σ², log φ, and perhaps τ²
    observed: Observed
    prior: Prior | None


class _Set(NamedTuple):
    sign: float
    points: Floats
    units: slice  # of the batch's
    starts: Ints  # of each site's units
    present: Ints  # the effects that they meet
    loadings: csr_array | None  # (len(present), units)

    def columns(self) -> Floats:
        return np.empty((0, self.starts[-1])) if self.loadings is None else self.loadings.toarray()


class _Cavities(NamedTuple):
    """Each unit's linear predictor less x'θ, given the other units: z − a/own, and 1/own − D."""

    a: Floats
    own: Floats  # the diagonal of the units' precision matrix
    mean: Floats
    variance: Floats
    given_effects: Floats  # `own`, were b known
    raised: Floats  # how far `own` was raised, so that no cavity is wider than its prior


def _signed_sets(blocks: list[Block]) -> Iterator[tuple[float, Ints]]:
    """The sets of sites whose log-likelihoods, times these signs, add up to the whole."""
    for block in blocks:
        yield 1.0, block.sites
        if len(block.given):
            yield -1.0, block.given


class Batch:
    """Its `cells` are grouped by unit. It remembers its pseudo-observations, on the scale of the
    link, for the next trial."""

    def __init__(self, problem: Problem, blocks: list[Block]) -> None:
        signs, sets = zip(*_signed_sets(blocks), strict=True)
        members, ends = np.concatenate(sets), np.cumsum([len(sites) for sites in sets])
        self.cells, self.rows = cells_at(problem.cells, members)
        self.units, starts, self.loadings = members, np.arange(len(members) + 1), None
        if problem.effects is not None:
            self.units, starts, each = self.rows, self.cells.starts, np.arange(len(self.rows) + 1)
            self.cells = self.cells._replace(groups=each[:-1], starts=each)
            self.loadings = problem.effects.columns[self.rows]
        self.sets = []
        for sign, sites, end in zip(signs, sets, ends, strict=True):
            own = starts[end - len(sites) : end + 1]
            units, present, loadings = slice(own[0], own[-1]), np.arange(0), None
            if self.loadings is not None:
                present = np.unique(self.loadings[units].indices)
                loadings = self.loadings[units][:, present].T
            points = problem.points[sites]
            self.sets.append(_Set(sign, points, units, own - own[0], present, loadings))
        self.signs = np.repeat(signs, [one.starts[-1] for one in self.sets])
        self.at_modes = problem.at_modes
        self.last: Floats | None = None
        self.release()

    def begin(self, trial: Trial) -> None:
        cells, n = self.cells, len(self.signs)
        self.trial, self.eta = trial, cells.linear_predictor(trial.theta)
        self.level = site_sums(cells, self.eta) / np.diff(cells.starts)
        self.widest = np.full(n, trial.covariance.total)
        if trial.prior is not None:
            self.widest += ((self.loadings @ trial.prior.root) ** 2).sum(axis=1)
        if self.last is None or trial.observed.model.linear:
            self.sites = self._match(
                np.zeros(n), np.minimum(self.widest, 1 + self.widest.min())
            ).sites
        else:
            self.sites = np.array([self.last[0], self.last[1] - self.last[0] * self.level])
        self.damping, self.before = 1.0, np.zeros(n)
        self.found: tuple[_Cavities, Match] | None = None
        self.release()

    def release(self) -> None:
        """Free the matrices, which are built again when they are next needed."""
        self._distances: list[Floats] = []
        self._models: list[GaussianSet] = []
        self._matrices: list[Floats] = []

    def models(self) -> list[GaussianSet]:
        covariance = self.trial.covariance
        if not self._matrices:
            self._distances = [cdist(one.points, one.points) for one in self.sets]
            self._matrices = [covariance.among(apart) for apart in self._distances]
        if not self._models:
            noise = np.maximum(1 / self.sites[0], _LEAST_NOISE * covariance.total)
            both = zip(self._matrices, self.sets, strict=True)
            self._models = [GaussianSet(K, noise[one.units], one.starts) for K, one in both]
        return self._models

    def about_effects(self) -> Floats:
        """The information H about b, with the score at b = 0 as a last row."""
        assert self.loadings is not None
        m, values = self.loadings.shape[1], self.sites[1] / self.sites[0]
        found = np.zeros((m + 1, m))
        for one, model in zip(self.sets, self.models(), strict=True):
            rows = np.vstack([one.columns(), values[one.units]])
            products = rows @ model.times(rows[:-1]).T
            found[np.ix_(np.append(one.present, m), one.present)] += one.sign * products
        return found

    def _match(self, mean: Floats, variance: Floats) -> Match:
        model = self.trial.observed.model
        return match_sites(self.cells, model, self.eta, mean, variance, self.at_modes)

    def _cavities(self, effects: Posterior | None) -> _Cavities:
        """Rasmussen and Williams, equation 5.12; with b integrated out by Woodbury's identity."""
        values = residuals = self.sites[1] / self.sites[0]
        if effects is not None and self.loadings is not None:
            residuals = values - self.loadings @ effects.mean
        a, given, explained, noise = np.zeros((4, len(values)))
        for one, model in zip(self.sets, self.models(), strict=True):
            units = one.units
            a[units], given[units] = model.times(residuals[units]), model.diagonal()
            noise[units] = model.noise
            if effects is not None:
                carried = model.times(one.columns())
                spread = effects.covariance[np.ix_(one.present, one.present)]
                explained[units] = np.sum(carried * (spread @ carried), axis=0)
        own = given if effects is None else np.maximum(given - explained, 1 / (noise + self.widest))
        variance = np.maximum(1 / own - noise, 1e-12)
        return _Cavities(a, own, values - a / own, variance, given, own - (given - explained))

    def sweep(self, effects: Posterior | None) -> float:
        """Match every unit at once, and return the size of the change that `advance` would make."""
        cavities = self._cavities(effects)
        a, _, mean, variance, *_ = cavities
        match = self._match(mean, variance)
        change, spread = match.sites - self.sites, 1 / (1 / variance + match.sites[0])
        # The change of each posterior mean, in standard deviations. The size adds the relative
        # change of each variance.
        moved = (change[1] - change[0] * (mean + variance * a)) * np.sqrt(spread)
        if self.before.any():
            # Parallel updates overshoot. If the last step left the share `kept` of its
            # residual, 1/(1 − kept) times it would have left none (Aitken); at most twice it.
            kept = moved @ self.before / (self.before @ self.before)
            self.damping = float(np.clip(self.damping / max(1 - kept, 0.5), _LEAST_DAMPING, 1.0))
        self.next, self.before = self.sites + self.damping * change, moved
        self.found = cavities, match
        return float(np.sqrt(np.mean(moved**2 + (change[0] * spread) ** 2)))

    def advance(self) -> None:
        self.sites, self._models, self.found = self.next, [], None

    def expand(self, effects: Posterior | None, settled: bool) -> Expansion:
        """In (θ, b, the field's parameters, the family's), at the last sweep."""
        if self.found is None:
            self.sweep(effects)
        assert self.found is not None
        if settled:
            self.last = np.array([self.next[0], self.next[1] + self.next[0] * self.level])
        (a, own, mean, variance, given, _), match = self.found
        trial, cells, signs, k = self.trial, self.cells, self.signs, len(self.trial.theta)
        posterior_mean = self.eta + (mean + variance * a)[cells.groups]
        weights = cells.terms(posterior_mean, trial.observed.model)[2]
        features, models = site_features(cells, weights), self.models()
        sets = []
        for one, model, apart in zip(self.sets, models, self._distances, strict=True):
            columns = np.vstack([features[:, one.units], one.columns()])
            sets.append(model.terms(trial.covariance, trial.size, apart, columns, a[one.units]))
        score, curvature, slopes, of_dual, of_diagonal = self._gathered(sets)
        fisher = curvature[-trial.size :, -trial.size :].copy()
        # A unit's rows may differ in their features, which tells of θ whatever the field is.
        within, cell_signs = cells.columns - features[:, cells.groups], signs[cells.groups]
        score[:k] += within @ (cell_signs * match.cell_scores)
        curvature[:k, :k] += (within * (cell_signs * weights)) @ within.T

        # The rest is each unit's log mass f(mean, variance), less that of its pseudo-observation.
        # By the heat equation, ∂f/∂variance = (f″ + f′²)/2. At the fixed point f′ and f″ are
        # the pseudo-observation's, so the gaps in the score only make up for stopping early.
        step, field = _DIFFERENCE_STEP, slice(-trial.size, None)
        by_variance, by_mean = of_diagonal / given**2, of_dual / given
        by_mean[field] -= a * by_variance
        matches = [self._match(mean - step, variance), match, self._match(mean + step, variance)]
        low, second, high = (-1 / (variance + 1 / m.sites[0]) for m in matches)
        first, of_family = site_sums(cells, match.cell_scores), None
        score += by_mean @ (signs * (first - a))
        score[field] += by_variance @ (signs * (second + first**2 + own - a**2) / 2)
        if self.at_modes:
            by_cell, shifts, of_family = self._moving_weights(posterior_mean, weights, variance)
            score += of_dual @ (signs * shifts)
            score[:k] += within @ (cell_signs * by_cell)
        else:
            third, fourth = (high - low) / (2 * step), (high - 2 * second + low) / step**2
            across = (by_mean * (signs * third / 2)) @ by_variance.T
            curvature[:, field] -= across
            curvature[field] -= across.T
            bends = signs * (fourth / 4 + a * third)
            curvature[field, field] -= (by_variance * bends) @ by_variance.T
        constants = cells.constants + trial.observed.normalizers[0, self.rows]
        masses = match.log_masses + site_sums(cells, constants)
        value = signs @ (masses - a * mean / 2 - np.log(own) / 2)
        value += sum(one.sign * m.log_root() for one, m in zip(self.sets, models, strict=True))
        found = Expansion(value, score, curvature, fisher, slopes, int(not settled))
        if len(trial.observed.chain):
            carried = of_dual[: -trial.size]
            found = self._with_family(found, sets, matches, carried, of_diagonal, of_family)
        self.found = None
        self.release()
        return found

    def _moving_weights(
        self, eta: Floats, weights: Floats, cavity_variance: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Laplace's value also changes by −Var(η)·∂W/2, as the weights W move with the mode.

        That is a further score in each cell's η. Returned with it are the shifts of the units'
        values that amount to the same, and by unit what the family's parameters gain.
        """
        cells, model = self.cells, self.trial.observed.model
        variance = (1 / (1 / cavity_variance + self.sites[0]))[cells.groups]
        by_cell = -variance * model.weight_slopes(cells.y, cells.sizes, eta, weights) / 2
        shifts = site_sums(cells, by_cell) / self.sites[0]
        both = zip(self.sets, self.models(), strict=True)
        moves = shifts - np.hstack([own.noise * own.times(shifts[one.units]) for one, own in both])
        _, of_scores, of_weights = model.slopes(cells.y, cells.sizes, eta, model.table(cells.y))
        gains = moves[cells.groups] * of_scores - variance * of_weights / 2
        return by_cell, shifts, site_sums(cells, gains)

    def _places(self, one: _Set) -> Ints:
        """Of a set's columns, among those of θ and b."""
        k = len(self.trial.theta)
        return np.concatenate([np.arange(k), k + one.present])

    def _gathered(self, sets: list[GaussianTerms]) -> tuple[Floats, ...]:
        """The signed sums of the sets' terms; and those by unit, side by side."""
        size, n = self.trial.size, len(self.signs)
        of_diagonal = np.hstack([terms.of_diagonal[-size:] for terms in sets])
        if self.loadings is None:
            signs = [one.sign for one in self.sets]
            sums = (np.tensordot(signs, [terms[i] for terms in sets], 1) for i in range(3))
            return *sums, np.hstack([terms.of_dual for terms in sets]), of_diagonal
        k = len(self.trial.theta) + self.loadings.shape[1]
        score, curvature = np.zeros(k + size), np.zeros((k + size, k + size))
        slopes, of_dual = np.zeros((size, k, k)), np.zeros((k + size, n))
        for one, terms in zip(self.sets, sets, strict=True):
            columns = self._places(one)
            places = np.append(columns, np.arange(k, k + size))
            score[places] += one.sign * terms.score
            curvature[np.ix_(places, places)] += one.sign * terms.curvature
            slopes[:, columns[:, None], columns] += one.sign * terms.curvature_slopes
            of_dual[places, one.units] = terms.of_dual
        return score, curvature, slopes, of_dual, of_diagonal

    def _with_family(
        self,
        found: Expansion,
        sets: list[GaussianTerms],
        matches: list[Match],
        carried: Floats,
        of_diagonal: Floats,
        gains: Floats | None,
    ) -> Expansion:
        """With the family's parameters appended. `matches` are at three means of the cavities,
        and `gains` are from `_moving_weights`.

        A unit's score g in them is its posterior mean of the rows' scores. To the other units such
        a parameter acts as a change in the unit's noise, g″/own², and a shift of its value.
        """
        assert self.found is not None
        (a, own, _, _, given, raised), signs, cells = self.found[0], self.signs, self.cells
        observed = self.trial.observed
        observed = observed._replace(normalizers=observed.normalizers[:, self.rows])
        low, scores, high = (site_sums(cells, observed.scores(m.cell_slopes)) for m in matches)
        slope = (high - low) / (2 * _DIFFERENCE_STEP) / own
        changes = (high - 2 * scores + low) / (_DIFFERENCE_STEP * own) ** 2
        if gains is not None:
            scores = scores + observed.chain @ gains
        if observed.model.linear:  # the expectation of the squares is known, and less noisy
            changes = -observed.chain / self.sites[0]
            repeats = np.diff(cells.starts) - 1
            among = (signs @ ((changes[0] * given) ** 2 + repeats * observed.chain.item() ** 2)) / 2
            information = np.array([[among]])
        else:
            information = (scores * signs) @ scores.T
        shifts, p = slope + changes * a, len(scores)
        information -= (shifts * (signs * given)) @ shifts.T
        slopes = np.zeros((p, len(carried), len(carried)))
        for one, model, terms in zip(self.sets, self.models(), sets, strict=True):
            change, shift, columns = changes[:, one.units], shifts[:, one.units], self._places(one)
            shared = model.shared_information(terms.precision, change)
            information += one.sign * (shared + model.times(shift) @ shift.T)
            local = terms.of_dual[: len(columns)]
            slopes[:, columns[:, None], columns] += one.sign * (local * change[:, None]) @ local.T
        across = np.vstack([-carried @ (signs * slope).T, of_diagonal @ (signs * changes).T / 2])
        of_field = across[len(carried) :]
        return found._replace(
            score=np.r_[found.score, (scores + changes * raised / 2) @ signs],
            curvature=np.block([[found.curvature, across], [across.T, information]]),
            fisher=np.block([[found.fisher, of_field], [of_field.T, information]]),
            curvature_slopes=np.concatenate([found.curvature_slopes, slopes]),
        )
