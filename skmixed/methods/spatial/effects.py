"""The effects b beside the field: the penalised coefficients, and then each term's by level.

Their prior is the latent model's Σ. Here it is L·diag(d)·L', with L unit lower triangular, so that
bounds on the variances d keep it valid. The parameters are d and L, in the order of `Covariances`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from skmixed.compiled.linalg import inverse_from_factor
from skmixed.core.rows import Term
from skmixed.core.typing import Floats, Ints
from skmixed.latent.covariances import Covariances
from skmixed.latent.penalized import starting_variances
from skmixed.latent.solver.nesting import effect_starts


def term_columns(terms: Sequence[Term]) -> csr_array:
    """Z, with a column for each effect of each known level."""
    rows, places, values, starts = [], [], [], effect_starts(terms)
    for term, start in zip(terms, starts, strict=False):
        known, q = np.flatnonzero(term.levels < term.n_levels), term.Z.shape[1]
        rows.append(np.repeat(known, q))
        places.append((start + term.levels[known, None] * q + np.arange(q)).ravel())
        values.append(term.Z[known].ravel())
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(places))
    return csr_array(entries, (len(terms[0].levels), starts[-1]))


class Posterior(NamedTuple):
    """Of b, under the log-likelihood s'b − b'Hb/2."""

    mean: Floats
    covariance: Floats
    information: Floats  # H
    dual: Floats  # s − H·mean, which is Σ⁻¹·mean
    log_volume: float  # log|I + ΣH| / 2

    def kept(self) -> Floats:
        """I − HC: the share of a score in b that remains once b has followed it."""
        return np.eye(len(self.mean)) - self.information @ self.covariance

    def score(self, derivatives: list[csr_array], precision: Floats) -> Floats:
        """In the prior's parameters. `precision` is (Σ + H⁻¹)⁻¹."""
        forms = [self.dual @ (d @ self.dual) - (d * precision).sum() for d in derivatives]
        return np.array(forms) / 2


class Prior(NamedTuple):
    root: csr_array  # Λ, with ΛΛ' the covariance of b
    derivatives: list[csr_array]  # of that covariance, in each parameter

    def posterior(self, information: Floats, score: Floats) -> Posterior:
        root = self.root
        factor = np.linalg.cholesky(root.T @ information @ root + np.eye(len(score)))
        covariance = root @ inverse_from_factor(factor) @ root.T
        mean, log_volume = covariance @ score, float(np.log(np.diag(factor)).sum())
        return Posterior(mean, covariance, information, score - information @ mean, log_volume)


class Effects:
    def __init__(self, terms: Sequence[Term], penalized: Sequence[Floats], weights: Floats) -> None:
        """All by cell. The cells' `weights` set the unit of each penalised block's variance."""
        self.widths = tuple(block.shape[1] for block in penalized)
        self.shapes = [(term.n_levels, term.Z.shape[1]) for term in terms]
        self.covariances = covariances = Covariances(terms, self.widths)
        blocks = [*map(csr_array, penalized), *([term_columns(terms)] if terms else [])]
        self.columns = csr_array(hstack(blocks))  # (cells, m)
        n_rows = int(covariances.term_ends[-1])
        self._units = np.ones(n_rows + len(penalized))
        if penalized:
            self._units[n_rows:] = starting_variances(np.hstack(penalized).T, weights, self.widths)
        self.variances = covariances.a == covariances.b  # which parameters are d
        self.of_smooths = np.arange(len(covariances)) >= covariances.n_of_terms
        # Each pair of effects of one level: their places in b, and their rows of Σ.
        pairs, start = list[Ints](), 0
        first_rows = [*range(n_rows, len(self._units)), *covariances.term_ends[:-1]]
        shapes = [*((width, 1) for width in self.widths), *self.shapes]
        for row, (n_levels, q) in zip(first_rows, shapes, strict=True):
            level, a, b = np.indices((n_levels, q, q)).reshape(3, -1)
            pairs.append(np.array([start + level * q + a, start + level * q + b, row + a, row + b]))
            start += n_levels * q
        self._pairs = np.hstack(pairs)

    def __len__(self) -> int:
        return len(self.covariances)

    def start(self) -> Floats:
        return np.where(self.of_smooths, 1.0, self.covariances.start() / 2)

    def factors(self, parameters: Floats) -> tuple[Floats, list[Floats]]:
        """A root of Σ, and the derivatives of Σ."""
        matrix, scales = self.covariances.matrix(parameters), np.sqrt(self._units)
        variances, identity = matrix.diagonal(), np.eye(len(matrix))
        lower, derivatives = scales[:, None] * (np.tril(matrix, -1) + identity), []
        for a, b in zip(self.covariances.a, self.covariances.b, strict=True):
            moved = lower[:, a] / 2 if a == b else variances[b] * identity[a]
            derivatives.append(np.outer(moved, lower[:, b]) + np.outer(lower[:, b], moved))
        return lower * np.sqrt(variances), derivatives

    def prior(self, parameters: Floats) -> Prior:
        (root, derivatives), (first, second, a, b) = self.factors(parameters), self._pairs
        root, *derivatives = (csr_array((m[a, b], (first, second))) for m in (root, *derivatives))
        return Prior(root, derivatives)
