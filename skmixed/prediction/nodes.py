"""Averages over the effects of known groups, given their rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmixed.core.rows import Term
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.families.links.link import Link
from skmixed.latent.integrators.quadrature.lattice import Lattice, lattice
from skmixed.prediction.conditioning.kept import KeptRows
from skmixed.prediction.counts import LinkTable

# For a smooth density, each node is spread into a normal of this share of the spacing.
_BLUR = 0.35


@saved_as("effect_nodes")
@dataclass(frozen=True)
class EffectNodes:
    """Group g's effects are its mode + roots[g] @ x, with weights[g] on the lattice's points x.

    The methods take the levels and Z of rows in known groups, and `link`, their η at the modes.
    Their `variance` is that of η under the normal approximation, the coefficients' share included.
    """

    roots: Floats  # (G, q, q)
    weights: Floats  # (G, M) up to a constant, in single precision
    cells: KeptRows | None = None  # for `condition`; see `cell_values`

    @property
    def lattice(self) -> Lattice:
        return lattice(self.roots.shape[1])

    def mean(self, inverse: Link, term: Term, link: Floats) -> Floats:
        """Of the rate, at the estimated coefficients."""
        if inverse.multiplicative and not term.n_slopes:  # one factor serves a group's rows
            levels, places = np.unique(term.levels, return_inverse=True)
            shifts, _ = self._shifts(levels, term.Z[: len(levels)])
            factors = np.sum(self._chances(levels) * inverse.inverse(shifts), axis=1)
            return inverse.inverse(link) * factors[places]
        rates = inverse.inverse(link[:, None] + self._shifts(term.levels, term.Z)[0])
        return np.sum(self._chances(term.levels) * rates, axis=1)

    def std(self, inverse: Link, term: Term, link: Floats, variance: Floats) -> Floats:
        """Of the rate."""
        chances, (shifts, own) = self._chances(term.levels), self._shifts(term.levels, term.Z)
        rest = np.maximum(variance - own, 0.0)[:, None]
        means, stds = inverse.moments(link[:, None] + shifts, rest)
        means = means - np.sum(chances * means, axis=1, keepdims=True)
        return np.sqrt(np.sum(chances * (means**2 + stds**2), axis=1))

    def table(self, term: Term, link: Floats, variance: Floats) -> LinkTable:
        shifts, own = self._shifts(term.levels, term.Z)
        blur = np.maximum(variance - own, 0.0) + (_BLUR * self.lattice.spacing) ** 2 * own
        return LinkTable.mixture(link, shifts, self._sharpened(term.levels), blur)

    def draw(self, levels: Ints, n_samples: int, rng: np.random.Generator) -> Floats:
        """The effects less their modes, shaped (len(levels), q, n_samples)."""
        (spacing, points, _), ranks = self.lattice, np.arange(len(levels))[:, None]
        ladder = np.cumsum(self._sharpened(levels), axis=1) + ranks
        found = np.searchsorted(ladder.ravel(), ranks + rng.random((len(levels), n_samples)))
        x = points[np.clip(found - ranks * len(points), 0, len(points) - 1)]
        x += _BLUR * spacing * rng.standard_normal(x.shape)
        return self.roots[levels] @ np.swapaxes(x, 1, 2)

    def _shifts(self, levels: Ints, Z: Floats) -> tuple[Floats, Floats]:
        """Each node's η less that at the mode, and the normal approximation's variance."""
        roots, points = self.roots[levels], self.lattice.points
        slopes: Any = sum(Z[:, a, None] * roots[:, a] for a in range(Z.shape[1]))
        shifts: Any = sum(slopes[:, a, None] * points[:, a] for a in range(Z.shape[1]))
        return np.clip(shifts, -150.0, 150.0), np.sum(slopes**2, axis=1)

    def _chances(self, levels: Ints) -> Floats:
        weights = self.weights[levels].astype(float)
        return weights / weights.sum(axis=1, keepdims=True)

    def _sharpened(self, levels: Ints) -> Floats:
        """Blurring by a variance v adds v/2 times the density's Laplacian, so take that away."""
        chances, neighbours = self._chances(levels), self.lattice.neighbours
        padded = np.column_stack([chances, np.zeros(len(levels))])
        laplacian = sum(np.take(padded, side, axis=1) - chances for side in neighbours)
        chances = np.maximum(chances - _BLUR**2 / 2 * laplacian, 0.0)
        return chances / chances.sum(axis=1, keepdims=True)
