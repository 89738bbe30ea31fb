"""The equations of the effects, where the remainder is too large for a dense matrix.

The factor is exact but for the remainder, of which it keeps each level's own block. With it
L⁻¹HL'⁻¹, scaled to a unit diagonal, is the identity beside A = I + O, where O joins different
levels of the remainder. Conjugate gradients solve with A. The factor gives most of log|H| and of
H⁻¹, and what O adds is estimated from probes z for which Σ z z' is I on average (Kündig and
Sigrist 2025). The first probes span the directions in which A⁻¹ is largest, such as the means of
crossed factors, so that those add no noise (Meyer, Musco, Musco and Woodruff 2021).

The probes are always the same, so that every estimate is a smooth function of the parameters.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Floats, Ints
from skmixed.latent.solver import batch_kernels
from skmixed.latent.solver.krylov import Krylov
from skmixed.latent.solver.system import Loadings, System

# Of the residuals. Differences of the score, over a hundredth of a standard error, keep 3 digits.
_SOLVE_TOLERANCE, _PROBE_TOLERANCE, _ROUNDING = 1e-9, 1e-5, 1e-8
_BATCH = 16  # vectors that share a pass over the matrix; more would fall out of the cache
# A unit of effort is one batch of probes that span the largest directions, and these at random.
_RANDOM_BATCHES = 2
# The noise in a variance is a few hundredths of its standard error. With fewer levels than this,
# that could pass 1% of the variance, so the search makes twice the effort.
_FEW_LEVELS = 500
# Standard errors of log|H|, and so of an AIC. Under the first, O is so weak that the search's
# estimates serve to the end. Otherwise the last effort aims for the second.
_NEGLIGIBLE_ERROR, _WANTED_ERROR, _MOST_EFFORT = 0.02, 0.1, 12
_CACHE_LINE = 64  # bytes


class _Estimates(NamedTuple):
    """What O adds."""

    log_determinant: float
    error: float  # its standard error
    level_products: Floats  # (Q, Q) to the blocks of H⁻¹, as `Loadings.level_products` sums them
    inverse: Floats  # to the stored entries of H⁻¹


def _log_excess(values: Floats) -> Floats:
    """(log a − (a − 1))/(a − 1)². O has no trace, so Σ (Oz)'f(A)(Oz) estimates log|A|."""
    x = values - 1
    far = np.where(near := np.abs(x) < 1e-4, 1.0, x)
    return np.where(near, x / 3 - 0.5, (np.log1p(far) - far) / far**2)


def _root_excess(values: Floats) -> Floats:
    """(1/√a − 1)/(1 − a), which takes −Oz to (A^−½ − I)z."""
    return 1 / (np.sqrt(values) + values)


def _aligned_zeros(n_rows: int, width: int) -> Floats:
    """A batch's row then takes two lines of the cache, and not three."""
    room = np.zeros(n_rows * width + _CACHE_LINE // 8)
    start = -room.ctypes.data % _CACHE_LINE // 8
    return room[start : start + n_rows * width].reshape(n_rows, width)


class IterativeSystem(System):
    def __init__(self, loadings: Loadings, weights: Floats | None = None) -> None:
        super().__init__(loadings, weights)
        assert self.pattern.remainder is not None
        self.remainder, self.rounding = self.pattern.remainder, self.rounding + _ROUNDING
        fewest = min(self.pattern.shapes[term][0] for term in self.remainder.terms)
        self._effort, self._final = 2 if fewest < _FEW_LEVELS else 1, False
        starts = self.pattern.starts[self.remainder.start :]
        self._scales = np.sqrt(self._store[starts[:-1], None])  # √D
        # O, before its scaling, is these entries less what the eliminated columns add to all.
        self._entries = self._assembled
        for slots, root in zip(self.remainder.blocks, self._roots(), strict=True):
            a, b = np.tril_indices(root.shape[1])
            own, kept = slots - starts[0], np.sum(root[:, a] * root[:, b], axis=2)
            self._entries[own] = (self._entries[own] - kept) / np.where(a == b, 2, 1)
        if (
            weights is not None and weights.min() < 0
        ):  # H may be indefinite, though its factor is not
            Krylov(self._times_rest, self._signs(0)[:, :1].copy(), _PROBE_TOLERANCE)

    def _factor(self, store: Floats) -> bool:
        assert self.pattern.remainder is not None
        self._assembled = store[self.pattern.starts[self.pattern.remainder.start] :].copy()
        return super()._factor(store)

    def _roots(self) -> Iterator[Floats]:
        """Each level's block of L√D, as (G, q, q) for each term of the remainder."""
        for slots, term in zip(self.remainder.blocks, self.remainder.terms, strict=True):
            levels, q = self.pattern.shapes[term]
            root, diagonal = np.zeros((levels, q, q)), np.arange(q)
            root[:, *np.tril_indices(q)] = self._store[slots]
            pivots, root[:, diagonal, diagonal] = root[:, diagonal, diagonal], 1.0
            yield root * np.sqrt(pivots[:, None])

    def _substituted(self, batch: Floats, forward: bool) -> Floats:
        pattern = self.pattern
        batch_kernels.substitute(pattern.starts, pattern.rows, self._store, forward, batch)
        return batch

    def _times_rest(self, batch: Floats) -> Floats:
        """O times a batch. Nothing is added to I and taken away again, since an effect with next
        to no variance would lose all its digits."""
        pattern, remainder, out = self.pattern, self.remainder, _aligned_zeros(*batch.shape)
        x = self._substituted(np.divide(batch, self._scales, _aligned_zeros(*batch.shape)), False)
        batch_kernels.add_symmetric(*remainder.pairs, self._entries, x, out)
        batch_kernels.subtract_eliminated(
            pattern.starts, remainder.tails, pattern.rows, self._store, x, out
        )
        return np.divide(self._substituted(out, True), self._scales, out=out)

    def _solve_remainder(self, vectors: Floats) -> None:
        for start in range(0, len(vectors), _BATCH):
            own = vectors[start : start + _BATCH, self.remainder.start : len(self.pattern.places)].T
            rest = self._times_rest(np.ascontiguousarray(own / self._scales))
            own -= self._scales * Krylov(self._times_rest, rest, _SOLVE_TOLERANCE).solution

    def _effects(self, batch: Floats) -> Floats:
        """From A's coordinates to all the effects, (N, w)."""
        effects = _aligned_zeros(len(self.pattern.places), batch.shape[1])
        np.divide(batch, self._scales, out=effects[self.remainder.start :])
        return self._substituted(effects, False)

    @cached_property
    def _turns(self) -> list[tuple[slice, Floats]]:
        """Λ's columns are eigenvectors of Σ, which can flip or swap on the least change. These
        rotations of each level's probes undo that."""
        turns, start = [], 0
        columns = np.cumsum([0, *(q for _, q in self.pattern.shapes)])
        for term, root in zip(self.remainder.terms, self._roots(), strict=True):
            own = slice(start, start := start + root.shape[0] * root.shape[1])
            if root.shape[1] > 1:
                block = slice(*columns[term : term + 2])
                axes = self.loadings.root.matrix[block, block]
                turn, upper = np.linalg.qr((axes / np.linalg.norm(axes, axis=0) @ root).mT)
                turns.append((own, turn * np.sign(upper.diagonal(0, 1, 2))[:, None]))
        return turns

    def _signs(self, number: int) -> Floats:
        """One of a fixed series of batches. NumPy promises these bits in every version."""
        words: Ints = np.random.PCG64(number).random_raw(len(self._scales)).astype("<u8")
        bits = np.unpackbits(words[:, None].view(np.uint8), axis=1, count=_BATCH)
        signs = 2.0 * bits - 1
        for own, turn in self._turns:
            signs[own] = (turn @ signs[own].reshape(len(turn), -1, _BATCH)).reshape(-1, _BATCH)
        return signs

    def _probed(self, probes: Floats) -> tuple[Floats, Krylov]:
        """−Oz, and the iteration that takes it to (A⁻¹ − I)z."""
        rest = -self._times_rest(probes)
        return rest, Krylov(self._times_rest, rest, _PROBE_TOLERANCE)

    def _probes(self) -> Iterator[Floats]:
        sketch = [self._probed(self._signs(number))[1].solution for number in range(self._effort)]
        largest = np.linalg.qr(np.hstack(sketch))[0]
        del sketch
        for start in range(0, largest.shape[1], _BATCH):
            yield np.ascontiguousarray(largest[:, start : start + _BATCH])
        n_batches = _RANDOM_BATCHES * self._effort
        for number in range(n_batches):
            signs = self._signs(self._effort + number) / np.sqrt(n_batches * _BATCH)
            yield signs - largest @ (largest.T @ signs)

    @cached_property
    def _estimates(self) -> _Estimates:
        forms, inverse = [], np.zeros(len(self._store))
        products = np.zeros(self.loadings.root.matrix.shape)
        for probes in self._probes():
            rest, run = self._probed(probes)
            forms.append(run.forms(_log_excess))
            if self._final:
                # With x = A^−½z, x x' − z z' takes twice the work of (A⁻¹ − I)z z'. But its noise
                # is a small share of each variance, however many effects move together.
                excess = run.applied(_root_excess)
                pair = self._effects(excess), self._effects(2 * probes + excess)
                batch_kernels.add_products(*self.pattern.stored_pairs, *pair, inverse)
            left, right = self._effects(run.solution), self._effects(probes)
            if not self._final:
                batch_kernels.add_products(*self.pattern.stored_pairs, left, right, inverse)
            # Within a level of the remainder, A⁻¹ − I is A⁻¹O², whose noise vanishes with Λ.
            right[self.remainder.start :] = self._substituted(rest / self._scales, False)
            products += self.loadings.level_products(left.T, right.T)
        random = np.concatenate(forms[-_RANDOM_BATCHES * self._effort :])
        error = float(np.sqrt(len(random)) * random.std(ddof=1))
        total = float(np.concatenate(forms).sum())
        return _Estimates(total, error, (products + products.T) / 2, inverse)

    @property
    def log_determinant(self) -> float:
        return super().log_determinant + self._estimates.log_determinant

    @property
    def error(self) -> float:
        return self._estimates.error

    def sharpened(self) -> "IterativeSystem":
        if self.error < _NEGLIGIBLE_ERROR:
            return self
        sharp = copy(self)
        for name in ("_estimates", "inverse"):
            vars(sharp).pop(name, None)
        effort = np.ceil(self._effort * (self.error / _WANTED_ERROR) ** 2)
        sharp._effort, sharp._final = int(np.clip(effort, 2, _MOST_EFFORT)), True
        return sharp

    @cached_property
    def inverse(self) -> Floats:
        return self._inverse_of_factor + self._estimates.inverse

    def traces(self) -> Floats:
        return super().traces() - self._estimates.level_products

    def row_variances(self) -> Floats:
        return np.einsum("ai,ai->i", self._times_rows(self.inverse), self.loadings.matrix)
